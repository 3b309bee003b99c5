#define IPF_WIDTH 2
#define IPF_TARGET
#define IPF_SQRT(x) (Vec{std::sqrt((x)[0]), std::sqrt((x)[1])})
#include "base/simd/kernel_set.h"

namespace ipf {
extern const Kernels kPortableKernels = kernel_set("portable");
}
