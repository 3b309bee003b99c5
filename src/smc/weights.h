// Weights that sum to 1. Each block keeps its own scale, so that no step needs a pass over them all
// on one thread.
#pragma once

#include <vector>

#include "base/kernels.h"

namespace ipf {

class Weights {
 public:
  // After shape(), exponentiate() is called for each block, from any thread, and then finish().
  void shape(int count);
  void exponentiate(int block, const double* log_weight);
  void finish();

  // Those below this share become 0, and the rest sum to 1. `log_sum` and `ess` stay.
  void drop_below(double share);

  // The same weights, with order[i] in place i.
  void rearrange(const Weights& from, const std::vector<int>& order);

  int size() const { return size_; }
  int block_count() const { return static_cast<int>(sums_.size()); }
  int lanes(const int block) const { return std::min(kBlockSize, size_ - block * kBlockSize); }

  // A weight is its block's scale times its relative weight. The lanes of padding have 0.
  const double* relative(const int block) const { return relative_[block]; }
  double scale(const int block) const { return scales_[block]; }
  double operator[](const int i) const { return scales_[i / kBlockSize] * relative_.data()[i]; }
  // The weight of a whole block.
  double mass(const int block) const { return scales_[block] * sums_[block].sum; }
  void copy_to(double* out) const;
  std::vector<double> values() const;

  double log_sum = 0, ess = 0;

 private:
  int size_ = 0;
  LaneMatrix relative_;
  std::vector<WeightSums> sums_;
  std::vector<double> scales_;
};

}  // namespace ipf
