// Sorts a cloud into equal cells of the state space, and says how to share its particles among
// them so that faint modes and far tails stay populated, as in a weighted ensemble (Huber and Kim
// 1996).
#pragma once

#include <cstdint>
#include <vector>

#include "base/control.h"
#include "smc/cloud.h"

namespace ipf {

class Cells {
 public:
  explicit Cells(const Control& control) : control_(control) {}

  // Only the first `states` tell the cells apart.
  void sort(const Cloud& cloud, int states);

  // The particles along a Z-order curve, which passes through one cell after another.
  const std::vector<int>& order() const { return order_; }
  // For each particle, the log of its cell's share of the particles over its share of the weight.
  const LaneMatrix& log_boost() const { return log_boost_; }

 private:
  void find_keys(const Cloud& cloud, int states);
  void sort_keys();
  int coarseness() const;
  void share_out(const Cloud& cloud);

  const Control& control_;
  std::vector<std::uint32_t> keys_;
  std::vector<std::uint64_t> sorted_, spare_;  // a key in the upper half, and its particle
  std::vector<int> order_;
  LaneMatrix log_boost_, weights_;
};

}  // namespace ipf
