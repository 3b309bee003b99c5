#include "smc/own_parameters.h"

namespace ipf {

void OwnParametersProposal::move(const Move& move) {
  const Block& block = move.block;
  const int states = problem_.model.state_count;
  LaneMatrix part(states + 1);
  const auto move_run = [&](const int set, const int first, const int lanes) {
    for (int i = 0; i < states; ++i) {
      fill_row(part[i], row(block.states, i)[first], padded(lanes));
      std::copy_n(row(block.states, i) + first, lanes, part[i]);
    }
    fill_row(part[states], -kInf, padded(lanes));
    std::copy_n(block.log_weight + first, lanes, part[states]);
    std::unique_ptr<Stepper>& stepper = steppers_[set + block.index];
    if (!stepper) stepper = std::make_unique<Stepper>(problem_.with(own_.sets[set]), workers_);
    stepper->advance(move.row, {part.data(), part[states], block.index, lanes}, move.stream,
                     move.failures);
    // It holds a block's worth of states, so it is kept only beside a path that is as large.
    if (problem_.schedule.row_count() < kBlockSize) stepper.reset();
    for (int i = 0; i < states; ++i) std::copy_n(part[i], lanes, row(block.states, i) + first);
    std::copy_n(part[states], lanes, block.log_weight + first);
  };
  own_.for_each_run(block.index * kBlockSize, block.lanes, particles_, move_run);
}

}  // namespace ipf
