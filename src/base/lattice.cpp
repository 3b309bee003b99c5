#include "base/lattice.h"

#include <cmath>

#include "base/splitmix.h"

namespace ipf {

// The first step is the golden ratio, which spreads best. The rest are the roots of primes, between
// which there is no rational relation.
Lattice::Lattice(const int dimensions, Stream& stream) {
  constexpr std::array<int, kMostDimensions> kPrimes{5,  2,  3,  7,  11, 13, 17, 19,
                                                     23, 29, 31, 41, 43, 47, 53, 59};
  for (int j = 0; j < dimensions; ++j) {
    const double root = std::sqrt(kPrimes[j]);
    steps_[j] = j == 0 ? kGolden : static_cast<std::uint64_t>((root - std::floor(root)) * 0x1p64);
    shifts_[j] = stream.bits();
  }
}

}  // namespace ipf
