// Uniforms that are spread evenly over the particles: point n is shift + n * step, modulo 1, in
// each dimension. The shifts are random, so each point alone is uniform and every weight stays
// exact.
#pragma once

#include <array>
#include <cstdint>

#include "base/stream.h"

namespace ipf {

class Lattice {
 public:
  static constexpr int kMostDimensions = 16;

  Lattice(int dimensions, Stream& stream);

  // One coordinate of the points first, first + stride, first + 2 stride and so on.
  void fill(const int dimension, const std::uint64_t first, const int stride, double* out,
            const int lanes) const {
    const std::uint64_t step = steps_[dimension];
    kernels().progression(out, shifts_[dimension] + first * step, stride * step, lanes);
  }

 private:
  std::array<std::uint64_t, kMostDimensions> shifts_{}, steps_{};  // in units of 2^-64
};

}  // namespace ipf
