// Standard normal vectors, one at a time.
#pragma once

#include "base/dense.h"
#include "base/stream.h"

namespace ipf {

inline double log_normal_density(const Vector& xi) {
  return -(xi.squaredNorm() + static_cast<double>(xi.size()) * kLogTwoPi) / 2;
}

inline void fill_normal(Stream& stream, Vector& values) {
  alignas(64) std::array<double, kBlockSize> buffer;
  for (Eigen::Index first = 0; first < values.size(); first += kBlockSize) {
    const auto count = static_cast<int>(std::min<Eigen::Index>(kBlockSize, values.size() - first));
    stream.normals(buffer.data(), 1, count);
    std::copy_n(buffer.data(), count, values.data() + first);
  }
}

}  // namespace ipf
