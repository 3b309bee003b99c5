// SplitMix64 (Steele, Lea and Flood 2014), which turns keys into seeds.
#pragma once

#include <cstdint>

namespace ipf {

inline constexpr std::uint64_t kGolden = 0x9E3779B97F4A7C15ULL;

// Its output function, a bijection, in place on a word or on a vector of them.
template <class Word>
__attribute__((always_inline)) inline void scramble(Word& x) {
  x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL;
  x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL;
  x ^= x >> 31;
}

}  // namespace ipf
