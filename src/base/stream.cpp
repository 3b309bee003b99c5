#include "base/stream.h"

#include "base/splitmix.h"

namespace ipf {
namespace {

Seed absorb(Seed seed, const std::uint64_t value) {
  scramble(seed += kGolden);
  scramble(seed ^= value);
  return seed;
}

}  // namespace

Seed derive_seed(const Seed seed, const Purpose purpose, const std::uint64_t index) {
  return absorb(absorb(seed, static_cast<std::uint64_t>(purpose)), index);
}

Stream::Stream(const Seed seed, const Purpose purpose, const std::uint64_t row,
               const std::uint64_t block) {
  kernels().seed(lanes_, absorb(derive_seed(seed, purpose, row), block));
}

std::uint64_t Stream::bits() {
  if (used_ == buffer_.size()) {
    kernels().bits(lanes_, buffer_.data());
    used_ = 0;
  }
  return buffer_[used_++];
}

}  // namespace ipf
