#include "base/kernels.h"

#ifdef IPF_HAS_AVX
#include <immintrin.h>

#define IPF_WIDTH 4
#define IPF_TARGET __attribute__((target("avx2,fma")))
#define IPF_SQRT(x) _mm256_sqrt_pd(x)
#include "base/simd/kernel_set.h"

namespace ipf {
extern const Kernels kAvx2Kernels = kernel_set("avx2");
}
#endif
