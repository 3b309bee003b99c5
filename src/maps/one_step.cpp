#include "maps/one_step.h"

namespace ipf {

OneStep::OneStep(const Problem& problem, Workers& workers)
    : state_count_(problem.model.state_count),
      stepper_(problem.model, problem.timeline, workers),
      no_noise_(problem.model.most_noises),
      noise_(problem.model.most_noises),
      landing_(state_count_) {}

// L' u = -(xi + gain' landing - offset) by back substitution, as xi is symmetric.
void OneStep::draw_noise(const Feedback& feedback, Stream& stream, const int lanes) {
  const auto noises = static_cast<int>(feedback.offset.size());
  stream.normals(noise_.data(), noises, lanes);
  for (int j = noises - 1; j >= 0; --j) {
    const double* column = feedback.lower.col(j).data();
    if (j + 1 < noises) {
      kernels().combine(noise_[j], noise_[j], 0, column + j + 1, noise_[j + 1], noises - j - 1, 1,
                        lanes);
    }
    kernels().combine(noise_[j], noise_[j], -feedback.offset[j], feedback.gain.col(j).data(),
                      landing_.data(), state_count_, -1 / column[j], lanes);
  }
}

void OneStep::move(const Move& move, const Guide& guide) {
  const int lanes = padded(move.block.lanes);
  const auto take_step = [&](Step, Runner& runner, const double* states, double* next) {
    runner.block(states, no_noise_.data(), landing_.data(), lanes);
    draw_noise(guide.feedback(0), move.stream, lanes);
    runner.block_again(states, noise_.data(), next, lanes);
  };
  stepper_.advance(move.row, move.block, std::cref(take_step), move.failures);
  guide.outlook(move.row).subtract_from(move.block.log_weight, landing_.data(),
                                        guide.path.states.col(1).data(), landing_.data(), lanes);
  move.block.discard_undefined();
}

}  // namespace ipf
