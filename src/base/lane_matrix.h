// Storage for a block of particles: a row for each variable, a lane for each particle.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <utility>
#include <vector>

namespace ipf {

inline constexpr int kBlockSize = 128;
// Doubles in the widest vector. A shared value is stored this many times over.
inline constexpr int kMaxWidth = 8;
// Kernels work on whole groups of lanes, so they read and write a little past the last particle.
inline constexpr int kLaneGroup = 32;
// A tape can also run on packed rows, as short as this.
inline constexpr int kLeastLanes = 4;

constexpr int padded(const int lanes, const int group = kLaneGroup) {
  return (lanes + group - 1) / group * group;
}

inline double* row(double* rows, const std::ptrdiff_t i) { return rows + i * kBlockSize; }
inline const double* row(const double* rows, const std::ptrdiff_t i) {
  return rows + i * kBlockSize;
}

// Zeroed rows that start on a cache line. The alignment is found by hand because aligned `new` is
// missing from some of the systems that R supports.
class LaneMatrix {
 public:
  LaneMatrix() = default;
  explicit LaneMatrix(const std::size_t count)
      : count_(count), store_(count * kBlockSize + kMaxWidth) {}
  LaneMatrix(const LaneMatrix& other) : LaneMatrix(other.count_) {
    std::copy_n(other.data(), size(), data());
  }
  LaneMatrix(LaneMatrix&& other) noexcept { *this = std::move(other); }
  LaneMatrix& operator=(LaneMatrix&& other) noexcept {
    std::swap(count_, other.count_);
    store_.swap(other.store_);
    return *this;
  }
  LaneMatrix& operator=(const LaneMatrix& other) {
    if (count_ != other.count_) *this = LaneMatrix(other.count_);
    if (this != &other) std::copy_n(other.data(), size(), data());
    return *this;
  }

  std::size_t count() const { return count_; }
  std::size_t size() const { return count_ * kBlockSize; }
  double* data() { return store_.data() + offset(); }
  const double* data() const { return store_.data() + offset(); }
  double* operator[](const std::ptrdiff_t i) { return row(data(), i); }
  const double* operator[](const std::ptrdiff_t i) const { return row(data(), i); }

  // Makes room for `count` rows. The contents are lost if it has to grow.
  void reserve(const std::size_t count) {
    if (count > count_) *this = LaneMatrix(count);
  }

 private:
  std::size_t offset() const {
    const auto address = reinterpret_cast<std::uintptr_t>(store_.data());
    return (0 - address / sizeof(double)) % kMaxWidth;
  }

  std::size_t count_ = 0;
  std::vector<double> store_;
};

}  // namespace ipf
