#include "base/kernels.h"

#ifdef IPF_HAS_AVX2
#include <immintrin.h>

// GCC for Windows may spill a vector with an aligned move, to a stack that it has not aligned (its
// bug 54412). Of the instructions that it emits here only these moves need alignment, so the
// assembler replaces them. Unlike -Wa,-muse-unaligned-vector-move, this needs no recent binutils,
// and no flag that R CMD check objects to.
#ifdef _WIN32
#define IPF_REPLACE(from, to) asm(".macro " from " operands:vararg\n" to " \\operands\n.endm")
IPF_REPLACE("vmovapd", "vmovupd");
IPF_REPLACE("vmovaps", "vmovups");
IPF_REPLACE("vmovdqa", "vmovdqu");
#endif

#define IPF_WIDTH 4
#define IPF_TARGET __attribute__((target("avx2,fma")))
#define IPF_SQRT(x) _mm256_sqrt_pd(x)
#include "base/simd/kernel_set.h"

namespace ipf {
extern const Kernels kAvx2Kernels = kernel_set("avx2");
}
#endif
