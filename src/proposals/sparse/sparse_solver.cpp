#include "proposals/sparse/sparse_solver.h"

#include <cmath>
#include <utility>

namespace ipf {

SparseSolver::SparseSolver(const Problem& problem, Workers& workers)
    : problem_(problem), sweep_(problem, workers) {}

void SparseSolver::make_room(SparseGuide& guide, const Neighbourhood& shape, const Window rows) {
  guide.shape = &shape;
  guide.path.shape(problem_, rows);
  guide.feedback.resize(guide.path.length());
  guide.outlooks.resize(rows.size());
  trial_.shape(problem_, rows);
}

bool SparseSolver::retrace(SparseGuide& guide, const Neighbourhood& shape, const Path& earlier) {
  make_room(guide, shape, earlier.window);
  guide.path = earlier;
  if (!sweep_.build(guide, earlier.window, false)) return false;
  follow(guide, earlier.window, 0);
  std::swap(guide.path, trial_);
  return true;
}

bool SparseSolver::minimise(SparseGuide& guide, const Neighbourhood& shape, const double tolerance,
                            const int most_iterations) {
  const Window rows = guide.path.window;
  guide.shape = &shape;
  guide.converged = false;
  for (int iteration = 0;; ++iteration) {
    if (!sweep_.build(guide, rows, true) && !sweep_.build(guide, rows, false)) return false;
    guide.converged = guide.decrement < tolerance;
    if (guide.converged || iteration == most_iterations || descend(guide, rows) == 0) return true;
  }
}

// A predicted decrease is believed only near a minimum.
double SparseSolver::log_evidence(const SparseGuide& guide, const Neighbourhood& shape,
                                  const bool is_convex) {
  double log_det = is_convex ? kNaN : sweep_.log_determinant(guide.path, shape, true);
  if (std::isnan(log_det)) log_det = sweep_.log_determinant(guide.path, shape, false);
  return (guide.converged ? guide.decrement : 0) - cost_of(guide.path, guide.path.window) - log_det;
}

// A long path of a chaotic model has many minima. So it grows a row at a time, and its last few
// rows are improved until the actual decrease is about as predicted (a receding horizon).
void SparseSolver::lay_out(SparseGuide& guide, const Neighbourhood& shape, const Window all,
                           const Vector& start) {
  constexpr double kAsPredicted = 0.1;
  const Control& control = problem_.control;
  make_room(guide, shape, all);
  Path& path = guide.path;
  path.states.col(0) = start;
  const bool is_linear = problem_.derivatives().linear_dynamics;
  std::vector<int> firsts(control.short_lag + 1, all.first);
  for (int row = all.first; row < all.end; ++row) {
    run_forward(path, {row, row + 1}, [&path](Runner& runner, const int position, StepKind) {
      runner.point(path.states.col(position).data(), path.noise.col(position).data(),
                   path.states.col(position + 1).data());
    });
    if (is_linear || !problem_.schedule.observed(row)) continue;
    const Window last{firsts[firsts.size() - control.short_lag - 1], row + 1};
    firsts.push_back(row + 1);
    for (int iteration = 0; iteration < control.guide_iterations; ++iteration) {
      if (!sweep_.build(guide, last, false) || guide.decrement < control.search_tolerance) break;
      const double kept = descend(guide, last) / guide.decrement;
      if (kept == 0 || std::fabs(kept - 1) < kAsPredicted) break;
    }
  }
}

// One step with a line search. Returns the decrease in cost, or 0 if the path is left as it was.
double SparseSolver::descend(SparseGuide& guide, const Window rows) {
  const Control& control = problem_.control;
  Path& path = guide.path;
  const int first = path.offset(rows.first), length = path.offset(rows.end) - first;
  const double before = cost_of(path, rows);
  for (double step_length = 1; step_length >= control.shortest_step; step_length /= 2) {
    follow(guide, rows, step_length);
    const double decrease = before - cost_of(trial_, rows);
    if (!(decrease > control.armijo_share * step_length * (2 - step_length) * guide.decrement))
      continue;
    path.noise.middleCols(first, length) = trial_.noise.middleCols(first, length);
    path.states.middleCols(first + 1, length) = trial_.states.middleCols(first + 1, length);
    return decrease;
  }
  return 0;
}

template <class TakeStep>
void SparseSolver::run_forward(const Path& path, const Window rows, const TakeStep& take_step) {
  for (int row = rows.first; row < rows.end; ++row) {
    for (int position = path.offset(row); position < path.offset(row + 1); ++position) {
      const Step step = problem_.schedule.step_at(row, position - path.offset(row));
      Runner& runner = sweep_.tapes().step[step.kind];
      runner.share(problem_.step_inputs(step));
      take_step(runner, position, step.kind);
    }
  }
}

// Makes the trial path by the guide's feedback, with this part of its descent.
void SparseSolver::follow(const SparseGuide& guide, const Window rows, const double step_length) {
  const Path& reference = guide.path;
  const int first = reference.offset(rows.first);
  Vector deviation(reference.states.rows());
  trial_.states.col(first) = reference.states.col(first);
  run_forward(trial_, rows, [&](Runner& runner, const int position, const StepKind kind) {
    const SparseFeedback& feedback = guide.feedback[position];
    const StepPatterns& patterns = guide.shape->steps[kind];
    const double* state = trial_.states.col(position).data();
    runner.point(state, reference.noise.col(position).data(), deviation.data());
    deviation -= reference.states.col(position + 1);
    auto change = trial_.noise.col(position).head(feedback.descent.size());
    for (int j = 0; j < patterns.coupling.rows(); ++j) {
      change[j] = feedback.inverse_pivots[j] *
                  (patterns.steering.dot(j, feedback.steering.data(), deviation.data()) +
                   patterns.coupling.dot(j, feedback.coupling.data(), change.data()) -
                   step_length * feedback.descent[j]);
    }
    change += reference.noise.col(position).head(change.size());
    runner.point_again(state, change.data(), trial_.states.col(position + 1).data());
  });
}

double SparseSolver::cost_of(const Path& path, const Window rows) {
  const int first = path.offset(rows.first);
  double cost = path.noise.middleCols(first, path.offset(rows.end) - first).squaredNorm() / 2;
  for (int row = rows.first; row < rows.end; ++row) {
    cost -= sweep_.tapes().log_density(problem_, row, path.states.col(path.offset(row + 1)).data());
  }
  return std::isnan(cost) ? kInf : cost;
}

}  // namespace ipf
