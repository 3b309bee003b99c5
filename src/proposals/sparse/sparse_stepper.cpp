#include "proposals/sparse/sparse_stepper.h"

#include <algorithm>

namespace ipf {

SparseStepper::SparseStepper(const Problem& problem, Workers& workers)
    : problem_(problem),
      stepper_(problem, workers),
      noise_(problem.model.most_noises),
      deviation_(problem.model.state_count),
      work_(1) {}

// Solves for the noise u, whose weight is N(u) / (N(xi) det L).
void SparseStepper::steer(const SparseGuide& guide, const SteeredStep& steered, const Step step,
                          Runner& runner, const double* states, double* next, const Move& move) {
  const int position = guide.path.position(step), lanes = padded(move.block.lanes);
  const int noises = problem_.model.noise_count(step.kind),
            state_count = problem_.model.state_count;
  const SparseFeedback& feedback = guide.feedback[position];
  const StepPatterns& patterns = guide.shape->steps[step.kind];
  const double* reference = guide.path.noise.col(position).data();
  double* shared = runner.shared_bank(noises + state_count);
  double* extra = shared + problem_.model.steps[step.kind].tape.shared_start.size() * kMaxWidth;
  for (int j = 0; j < noises; ++j) extra = std::fill_n(extra, kMaxWidth, reference[j]);
  for (int i = 0; i < state_count; ++i) {
    extra = std::fill_n(extra, kMaxWidth, guide.path.states(i, position + 1));
  }
  scratch_.reserve(steered.scratch_count);
  const Banks banks = banks_of(states, nullptr, nullptr, shared, scratch_.data(), next);
  double* log_weight = move.block.log_weight;
  std::size_t done = 0;
  const auto run_to = [&](const std::size_t stop) {
    kernels().run(steered.code.data() + done, stop - done, banks.data(), lanes);
    done = stop;
  };
  for (int j = 0; j < noises; ++j) {
    run_to(steered.stops[j]);
    double* noise = scratch_[steered.noise_rows[j]];
    move.stream.normals(work_.data(), 1, lanes / 2);
    kernels().mirror(noise, work_.data(), lanes);
    kernels().add_products(log_weight, 0.5, noise, noise, 1, lanes);
    patterns.steering.add_lanes(j, feedback.steering.data(), steered.steering_rows, scratch_.data(),
                                noise, lanes);
    patterns.coupling.add_lanes(j, feedback.coupling.data(), steered.coupling_rows, scratch_.data(),
                                noise, lanes);
    const double scale = feedback.inverse_pivots[j],
                 offset = reference[j] / scale - feedback.descent[j] -
                          patterns.coupling.dot(j, feedback.coupling.data(), reference);
    kernels().combine(noise, noise, offset, nullptr, nullptr, 0, scale, lanes);
    kernels().add_products(log_weight, -0.5, noise, noise, 1, lanes);
    record(move, step, j, noise, 1);
  }
  run_to(steered.code.size());
  shift_row(log_weight, log_weight, -feedback.log_det, lanes);
}

void SparseStepper::record(const Move& move, const Step step, const int first, const double* noise,
                           const int count) const {
  if (move.noise_record == nullptr) return;
  std::copy_n(
      noise, count * kBlockSize,
      row(move.noise_record, std::ptrdiff_t{step.place} * problem_.model.most_noises + first));
}

void SparseStepper::move(const SparseGuide* guide, const std::vector<SteeredStep>& steered,
                         const Move& move) {
  const int lanes = padded(move.block.lanes);
  const auto take_step = [&](const Step step, Runner& runner, const double* states, double* next) {
    if (guide != nullptr)
      return steer(*guide, steered[step.kind], step, runner, states, next, move);
    const int noises = problem_.model.noise_count(step.kind);
    move.stream.normals(noise_.data(), noises, lanes);
    runner.block(states, noise_.data(), next, lanes);
    record(move, step, 0, noise_.data(), noises);
  };
  stepper_.advance(move.row, move.block, std::cref(take_step), move.failures);
  move.block.discard_undefined();
  stepper_.observe(move.row, move.block, move.failures);
}

void SparseStepper::predict(const SparseGuide& guide, const int row, const double* states,
                            double* out, const int lanes) {
  const Step step = problem_.schedule.step_at(row, 0);
  const SparseOutlook& outlook = guide.outlook(row);
  const Pattern& near = guide.shape->near;
  const int all = padded(lanes), position = guide.path.position(step);
  for (int j = 0; j < problem_.model.noise_count(step.kind); ++j) {
    fill_row(noise_[j], guide.path.noise(j, position), all);
  }
  stepper_.runner_for(step).block(states, noise_.data(), deviation_.data(), all);
  for (int i = 0; i < problem_.model.state_count; ++i) {
    shift_row(deviation_[i], deviation_[i], -guide.path.states(i, position + 1), all);
  }
  fill_row(out, 0, all);
  for (int i = 0; i < problem_.model.state_count; ++i) {
    fill_row(work_.data(), 2 * outlook.slope[i], all);
    near.add_lanes(i, outlook.curvature.data(), near.indices, deviation_.data(), work_.data(), all);
    kernels().add_products(out, -0.5, work_.data(), deviation_[i], 1, all);
  }
}

}  // namespace ipf
