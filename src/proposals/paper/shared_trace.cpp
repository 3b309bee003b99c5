#include "proposals/paper/shared_trace.h"

namespace ipf {

SharedTrace::SharedTrace(const Problem& problem, Workers& workers)
    : objective_(problem, workers),
      map_(objective_, kForOneDraw),
      hands_(workers.threads(), {Stepper(problem, workers), LaneMatrix(problem.model.most_noises),
                                 LaneMatrix(problem.model.state_count)}) {}

Verdict SharedTrace::fit(const int row, const CostToGo* cost_to_go, const Vector& state) {
  Stream unused(0, Purpose::pilot, 0);  // a quadratic needs no probes
  objective_.aim(row, cost_to_go);
  objective_.place(state_ = state);
  const Verdict verdict = map_.fit(unused);
  if (!verdict.usable) return verdict;
  const Vector zero = Vector::Zero(objective_.size());
  objective_.follow(zero, minimum_);
  slopes_.resize(state.size(), zero.size());
  Vector moved = state, minimum;
  for (int i = 0; i < state.size(); ++i) {
    const double step = 1 + std::fabs(state[i]);
    moved[i] += step;
    objective_.place(moved);
    objective_.follow(zero, minimum);
    slopes_.row(i) = (minimum - minimum_).transpose() / step;
    moved[i] = state[i];
  }
  return verdict;
}

// u = minimum + spread xi, and log w = (|xi|^2 - |u|^2) / 2 + m log(spread).
void SharedTrace::move(const Move& move) {
  Hands& hands = hands_[move.thread];
  const int lanes = padded(move.block.lanes), states = static_cast<int>(state_.size());
  double *log_weight = move.block.log_weight, *noise = hands.noise.data();
  for (int i = 0; i < states; ++i) {
    shift_row(hands.start[i], row(move.block.states, i), -state_[i], lanes);
  }
  int next = 0;
  const auto take_step = [&](const Step step, Runner& runner, const double* from, double* to) {
    const int noises = objective_.problem().model.noise_count(step.kind);
    move.stream.normals(noise, noises, lanes);
    kernels().add_products(log_weight, 0.5, noise, noise, noises, lanes);
    for (int j = 0; j < noises; ++j, ++next) {
      double* u = row(noise, j);
      scale_row(u, u, map_.spread(), lanes);
      kernels().combine(u, u, minimum_[next], slopes_.col(next).data(), hands.start.data(), states,
                        1, lanes);
    }
    kernels().add_products(log_weight, -0.5, noise, noise, noises, lanes);
    runner.block(from, noise, to, lanes);
  };
  hands.stepper.advance(move.row, move.block, std::cref(take_step), move.failures);
  shift_row(log_weight, log_weight, objective_.size() * std::log(map_.spread()), lanes);
  move.block.discard_undefined();
  hands.stepper.observe(move.row, move.block, move.failures);
}

}  // namespace ipf
