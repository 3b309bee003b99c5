#include "base/kernels.h"

#include <stdexcept>

namespace ipf {

extern const Kernels kPortableKernels, kAvx2Kernels, kAvx512Kernels;

std::vector<const Kernels*> usable_kernels() {
  std::vector<const Kernels*> usable;
#ifdef IPF_HAS_AVX2
  __builtin_cpu_init();  // this runs while the library is being loaded
  bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#ifdef _WIN32
  // Link-time optimisation parts the kernels from the assembler's macros in simd/avx2.cpp. Only
  // with it can the compiler see into their table from here.
  if (__builtin_constant_p(kAvx2Kernels.run != nullptr)) has_avx2 = false;
#else
  if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq")) {
    usable.push_back(&kAvx512Kernels);
  }
#endif
  if (has_avx2) usable.push_back(&kAvx2Kernels);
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
