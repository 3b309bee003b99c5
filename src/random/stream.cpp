#include "random/stream.h"

namespace ipf {
namespace {

constexpr std::uint64_t kGolden = 0x9E3779B97F4A7C15ULL;

// The output function of SplitMix64 (Steele, Lea and Flood 2014), a bijection.
constexpr std::uint64_t scramble(std::uint64_t x) {
  x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL;
  x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL;
  return x ^ (x >> 31);
}

constexpr Seed absorb(const Seed seed, const std::uint64_t value) {
  return scramble(scramble(seed + kGolden) ^ value);
}

}  // namespace

Seed derive_seed(const Seed seed, const Purpose purpose, const std::uint64_t index) {
  return absorb(absorb(seed, static_cast<std::uint64_t>(purpose)), index);
}

Stream::Stream(const Seed seed, const Purpose purpose, const std::uint64_t row,
               const std::uint64_t block) {
  Seed key = absorb(derive_seed(seed, purpose, row), block);
  for (auto& word : lanes_.word) {
    for (std::uint64_t& lane : word) lane = scramble(key += kGolden);
  }
}

std::uint64_t Stream::bits() {
  if (used_ == buffer_.size()) {
    kernels().bits(lanes_, buffer_.data());
    used_ = 0;
  }
  return buffer_[used_++];
}

}  // namespace ipf
