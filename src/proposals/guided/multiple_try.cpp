#include "proposals/guided/multiple_try.h"

#include <array>

namespace ipf {

// The tries are taken in turn, and each replaces the one kept so far with the probability of its
// share in their total. The particles that failed in the first are the ones counted.
void MultipleTry::run(const Move& move, const int tries, const int state_count,
                      const std::size_t noise_rows,
                      const std::function<void(const Move&)>& try_once) {
  const Block& block = move.block;
  const int lanes = padded(block.lanes);
  const std::size_t recorded = move.noise_record == nullptr ? 0 : noise_rows;
  start_.reserve(state_count);
  states_.reserve(state_count);
  noise_.reserve(recorded);
  std::array<double, kBlockSize> before, log_weight, chance, taken;
  std::copy_n(block.states, start_.size(), start_.data());
  std::copy_n(block.log_weight, lanes, before.data());
  try_once(move);
  for (int k = 1; k < tries; ++k) {
    std::copy_n(start_.data(), start_.size(), states_.data());
    log_weight = before;
    Failures later;
    try_once({move.row,
              {states_.data(), log_weight.data(), block.index, block.lanes},
              move.ancestors,
              move.stream,
              later,
              move.thread,
              recorded > 0 ? noise_.data() : nullptr,
              k});
    if (move.failures.count == 0) move.failures = later;
    log_add(block.log_weight, log_weight.data(), lanes);
    for (int i = 0; i < lanes; ++i) {
      log_weight[i] = log_weight[i] == -kInf ? -kInf : log_weight[i] - block.log_weight[i];
    }
    const double scale =
        std::exp(kernels().exponentiate(chance.data(), log_weight.data(), lanes).log_scale);
    for (int i = 0; i < lanes; ++i) taken[i] = move.stream.uniform() < scale * chance[i] ? 1 : 0;
    for (int i = 0; i < state_count; ++i) {
      kernels().copy_where(row(block.states, i), states_[i], taken.data(), 1, lanes);
    }
    for (std::ptrdiff_t j = 0; j < static_cast<std::ptrdiff_t>(recorded); ++j) {
      kernels().copy_where(row(move.noise_record, j), noise_[j], taken.data(), 1, lanes);
    }
  }
  shift_row(block.log_weight, block.log_weight, -std::log(tries), lanes);
}

}  // namespace ipf
