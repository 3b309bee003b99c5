#include "base/kernels.h"

#ifdef IPF_HAS_AVX512
#include <immintrin.h>

#define IPF_WIDTH 8
#define IPF_TARGET __attribute__((target("avx512f,avx512dq,fma")))
#define IPF_SQRT(x) _mm512_maskz_sqrt_pd(0xFF, x)
#include "base/simd/kernel_set.h"

namespace ipf {
extern const Kernels kAvx512Kernels = kernel_set("avx512");
}
#endif
