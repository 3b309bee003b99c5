#include "maps/one_step.h"

namespace ipf {

OneStep::OneStep(const Problem& problem, Workers& workers)
    : state_count_(problem.model.state_count),
      stepper_(problem.model, problem.timeline, workers),
      no_noise_(problem.model.most_noises),
      noise_(problem.model.most_noises),
      landing_(state_count_),
      factor_(1) {}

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

void OneStep::add_evidence(const Guide& guide, double* log_weight, const int lanes) {
  const Quadratic& cost = guide.outlook(guide.path.window.first);
  for (int i = 0; i < state_count_; ++i) {
    shift_row(landing_[i], landing_[i], -guide.path.states(i, 1), lanes);
  }
  shift_row(log_weight, log_weight, -cost.constant, lanes);
  for (int i = 0; i < state_count_; ++i) {
    kernels().combine(factor_.data(), nullptr, 2 * cost.slope[i], cost.curvature.col(i).data(),
                      landing_.data(), state_count_, 1, lanes);
    kernels().add_products(log_weight, -0.5, factor_.data(), landing_[i], 1, lanes);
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
  add_evidence(guide, move.block.log_weight, lanes);
  discard_undefined(move.block);
}

}  // namespace ipf
