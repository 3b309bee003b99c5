#include "proposals/sparse/sparse_stepper.h"

#include <algorithm>

namespace ipf {

SparseStepper::SparseStepper(const Problem& problem, Workers& workers)
    : problem_(problem),
      stepper_(problem, workers),
      noise_(problem.model.most_noises),
      deviation_(problem.model.state_count),
      work_(1) {}

// How far the step would land from the path with the path's own noise.
void SparseStepper::find_deviation(const SparseGuide& guide, const Step step, Runner& runner,
                                   const double* states, double* deviation, const int lanes) {
  const Path& path = guide.path;
  const int position = path.position(step);
  for (int j = 0; j < problem_.model.noise_count(step.kind); ++j) {
    fill_row(noise_[j], path.noise(j, position), lanes);
  }
  runner.block(states, noise_.data(), deviation, lanes);
  for (int i = 0; i < problem_.model.state_count; ++i) {
    shift_row(row(deviation, i), row(deviation, i), -path.states(i, position + 1), lanes);
  }
}

// Back substitution for the noise u, whose weight is N(u) / (N(xi) det L).
void SparseStepper::steer(const SparseGuide& guide, const Step step, const double* deviation,
                          const Move& move) {
  const int position = guide.path.position(step), lanes = padded(move.block.lanes);
  const SparseFeedback& feedback = guide.feedback[position];
  const StepPatterns& patterns = guide.shape->steps[step.kind];
  const double* reference = guide.path.noise.col(position).data();
  double* log_weight = move.block.log_weight;
  for (int j = patterns.upper.rows() - 1; j >= 0; --j) {
    double* noise = noise_[j];
    move.stream.normals(work_.data(), 1, lanes / 2);
    kernels().mirror(noise, work_.data(), lanes);
    kernels().add_products(log_weight, 0.5, noise, noise, 1, lanes);
    patterns.gain_flipped.add_lanes(j, feedback.gain.data(), deviation, noise, lanes);
    patterns.upper.add_lanes(j, feedback.upper.data(), noise_.data(), noise, lanes);
    const double scale = feedback.inverse_pivots[j],
                 offset = reference[j] / scale - feedback.descent[j] -
                          patterns.upper.dot(j, feedback.upper.data(), reference);
    kernels().combine(noise, noise, offset, nullptr, nullptr, 0, scale, lanes);
    kernels().add_products(log_weight, -0.5, noise, noise, 1, lanes);
  }
  shift_row(log_weight, log_weight, -feedback.log_det, lanes);
}

void SparseStepper::move(const SparseGuide* guide, const Move& move) {
  const int lanes = padded(move.block.lanes);
  const auto take_step = [&](const Step step, Runner& runner, const double* states, double* next) {
    const int noises = problem_.model.noise_count(step.kind);
    if (guide == nullptr) {
      move.stream.normals(noise_.data(), noises, lanes);
      runner.block(states, noise_.data(), next, lanes);
    } else {
      find_deviation(*guide, step, runner, states, next, lanes);
      steer(*guide, step, next, move);
      runner.block_again(states, noise_.data(), next, lanes);
    }
    if (move.noise_record == nullptr) return;
    std::copy_n(noise_.data(), noises * kBlockSize,
                row(move.noise_record, std::ptrdiff_t{step.place} * problem_.model.most_noises));
  };
  stepper_.advance(move.row, move.block, std::cref(take_step), move.failures);
  move.block.discard_undefined();
  stepper_.observe(move.row, move.block, move.failures);
}

void SparseStepper::predict(const SparseGuide& guide, const int row, const double* states,
                            double* out, const int lanes) {
  const Step step = problem_.schedule.step_at(row, 0);
  const SparseOutlook& outlook = guide.outlook(row);
  const int all = padded(lanes);
  find_deviation(guide, step, stepper_.runner_for(step), states, deviation_.data(), all);
  fill_row(out, 0, all);
  for (int i = 0; i < problem_.model.state_count; ++i) {
    fill_row(work_.data(), 2 * outlook.slope[i], all);
    guide.shape->near.add_lanes(i, outlook.curvature.data(), deviation_.data(), work_.data(), all);
    kernels().add_products(out, -0.5, work_.data(), deviation_[i], 1, all);
  }
}

}  // namespace ipf
