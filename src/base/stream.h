// Random streams keyed by what they are for, so that no draw depends on the order of work.
#pragma once

#include <array>
#include <cstdint>

#include "base/kernels.h"

namespace ipf {

using Seed = std::uint64_t;

// The values are part of each key: changing one changes seeded results.
enum class Purpose : std::uint8_t {
  move,
  resample,
  observe,
  replicate,
  pilot,
  probe,
  tune,
  report,
  backward,
  estimate,
  lattice,
  subject
};

// A new seed for one purpose and index, unrelated to its siblings.
Seed derive_seed(Seed seed, Purpose purpose, std::uint64_t index);

class Stream {
 public:
  Stream(Seed seed, Purpose purpose, std::uint64_t row, std::uint64_t block = 0);

  std::uint64_t bits();
  // Strictly between 0 and 1.
  double uniform() { return (static_cast<double>(bits() >> 12) + 0.5) * 0x1p-52; }
  void normals(double* rows, const int row_count, const int lanes) {
    kernels().normals(lanes_, rows, row_count, padded(lanes));
  }

 private:
  GeneratorLanes lanes_;
  std::array<std::uint64_t, 2 * kMaxWidth> buffer_;
  std::size_t used_ = buffer_.size();
};

}  // namespace ipf
