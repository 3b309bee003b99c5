#include "proposals/paper/one_step.h"

#include "path/feedback.h"

namespace ipf {

OneStep::OneStep(const Problem& problem, Workers& workers)
    : stepper_(problem, workers),
      no_noise_(problem.model.most_noises),
      noise_(problem.model.most_noises),
      landing_(problem.model.state_count) {}

void OneStep::move(const Move& move, const Guide& guide) {
  const int lanes = padded(move.block.lanes);
  const auto take_step = [&](Step, Runner& runner, const double* states, double* next) {
    runner.block(states, no_noise_.data(), landing_.data(), lanes);
    const Feedback feedback = guide.feedback(0);
    move.stream.normals(noise_.data(), feedback.noise_count(), lanes);
    add_shift(feedback, noise_.data(), landing_.data(), noise_.data(), lanes);
    solve_noise(feedback, noise_.data(), lanes);
    runner.block_again(states, noise_.data(), next, lanes);
  };
  stepper_.advance(move.row, move.block, std::cref(take_step), move.failures);
  guide.outlook(move.row).subtract_from(move.block.log_weight, landing_.data(),
                                        guide.path.states.col(1).data(), landing_.data(), lanes);
  move.block.discard_undefined();
}

}  // namespace ipf
