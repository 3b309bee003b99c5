#include "proposals/adaptive/foresight.h"

#include <algorithm>

namespace ipf {

void Foresight::prepare(const Cloud& cloud, const int end) {
  const int first = cloud.next_row;
  const bool is_known = std::exchange(next_, {first + 1, end}) == std::pair(first, end);
  if (is_known) return std::swap(ahead_, after_);
  ahead_.reserve(cloud.block_count());
  after_.reserve(cloud.block_count());
  const double cost = stepping_cost(problem_, first) * (end - first);
  workers_.for_each(cloud.block_count(), cost, [&](const int block, const int thread) {
    LaneMatrix states(cloud.state_count);
    std::copy_n(cloud.rows(block), states.size(), states.data());
    fill_row(ahead_[block], 0, kBlockSize);
    Stream unused(cloud.seed, Purpose::move, first, block);
    Failures ignored;
    for (int row = first; row < end; ++row) {
      const Block copy{states.data(), ahead_[block], block, cloud.lanes(block)};
      steppers_[thread].move({row, copy, nullptr, unused, ignored, thread}, unguided_, nullptr);
    }
  });
}

void Foresight::predict(const int block, double* out, const int lanes) const {
  std::copy_n(ahead_[block], padded(lanes), out);
}

void Foresight::move(const Move& move) {
  const Block& block = move.block;
  double* left = after_[block.index];
  for (int lane = 0; lane < block.lanes; ++lane) {
    left[lane] = ahead_.data()[move.ancestors[lane]] + block.log_weight[lane];
  }
  steppers_[move.thread].move(move, unguided_, nullptr);
  add_row(left, -1, block.log_weight, padded(block.lanes));
}

}  // namespace ipf
