#include "base/kernels.h"

#include <stdexcept>

namespace ipf {

extern const Kernels kPortableKernels;
#ifdef IPF_HAS_AVX
extern const Kernels kAvx2Kernels;
extern const Kernels kAvx512Kernels;
#endif

std::vector<const Kernels*> usable_kernels() {
  std::vector<const Kernels*> usable;
#ifdef IPF_HAS_AVX
  __builtin_cpu_init();  // this runs while the library is being loaded
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) {
    usable.push_back(&kAvx512Kernels);
  }
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    usable.push_back(&kAvx2Kernels);
  }
#endif
  usable.push_back(&kPortableKernels);
  return usable;
}

const Kernels* chosen_kernels = usable_kernels().front();

void use_kernels(const std::string& name) {
  for (const Kernels* candidate : usable_kernels()) {
    if (name == candidate->name) {
      chosen_kernels = candidate;
      return;
    }
  }
  throw std::invalid_argument("this processor cannot run the kernels called " + name);
}

}  // namespace ipf
