#include "proposals/sparse/sparse_solver.h"

#include <cmath>

namespace ipf {

SparseSolver::SparseSolver(const Problem& problem, Workers& workers)
    : problem_(problem),
      sweep_(problem, workers),
      step_(problem.step_runners()),
      observe_(problem.runner(problem.model.observe)) {}

bool SparseSolver::solve(SparseGuide& guide, const Neighbourhood& shape, const Window rows,
                         const Vector& start) {
  guide.shape = &shape;
  guide.path.shape(problem_, rows);
  guide.path.noise.setZero();
  guide.path.states.col(0) = start;
  guide.feedback.resize(guide.path.length());
  guide.outlooks.resize(rows.size());
  trial_.shape(problem_, rows);
  trial_.noise.setZero();
  lay_out(guide);
  return refine(guide, shape);
}

bool SparseSolver::refine(SparseGuide& guide, const Neighbourhood& shape) {
  const Control& control = problem_.control;
  const Window rows = guide.path.window;
  guide.shape = &shape;
  guide.converged = false;
  for (int iteration = 0;; ++iteration) {
    if (!sweep_.build(guide, rows, true) && !sweep_.build(guide, rows, false)) return false;
    guide.converged = guide.decrement < control.search_tolerance * rows.size();
    if (guide.converged || iteration == control.guide_iterations || descend(guide, rows) == 0) {
      return true;
    }
  }
}

// A long path of a chaotic model has many minima. So it grows a row at a time, and its last few
// rows are improved until a step falls by about what it promised (a receding horizon).
void SparseSolver::lay_out(SparseGuide& guide) {
  constexpr double kKeptPromise = 0.1;
  const Control& control = problem_.control;
  const Window all = guide.path.window;
  const bool is_linear = problem_.derivatives().linear_dynamics;
  std::vector<int> firsts(control.receding_rows, all.first);
  for (int row = all.first; row < all.end; ++row) {
    run_forward(guide.path, {row, row + 1}, [](int, StepKind) {});
    if (is_linear || !problem_.schedule.observed(row)) continue;
    const Window last{firsts[firsts.size() - control.receding_rows], row + 1};
    firsts.push_back(row + 1);
    for (int iteration = 0; iteration < control.guide_iterations; ++iteration) {
      if (!sweep_.build(guide, last, false) || guide.decrement < control.search_tolerance) break;
      const double kept = descend(guide, last) / guide.decrement;
      if (kept == 0 || std::fabs(kept - 1) < kKeptPromise) break;
    }
  }
}

// One step with a line search. Returns the fall in cost, or 0 if the path is left as it was.
double SparseSolver::descend(SparseGuide& guide, const Window rows) {
  const Control& control = problem_.control;
  Path& path = guide.path;
  const int first = path.offset(rows.first), length = path.offset(rows.end) - first;
  const double before = cost_of(path, rows);
  for (double reach = 1; reach >= control.shortest_reach; reach /= 2) {
    follow(guide, rows, reach);
    const double fall = before - cost_of(trial_, rows);
    if (!(fall > control.fair_fall * reach * (2 - reach) * guide.decrement)) continue;
    path.noise.middleCols(first, length) = trial_.noise.middleCols(first, length);
    path.states.middleCols(first + 1, length) = trial_.states.middleCols(first + 1, length);
    return fall;
  }
  return 0;
}

template <class ChooseNoise>
void SparseSolver::run_forward(Path& path, const Window rows, const ChooseNoise& choose_noise) {
  for (int row = rows.first; row < rows.end; ++row) {
    for (int position = path.offset(row); position < path.offset(row + 1); ++position) {
      const Step step = problem_.schedule.step_at(row, position - path.offset(row));
      step_[step.kind].share(problem_.step_inputs(step));
      choose_noise(position, step.kind);
      step_[step.kind].point(path.states.col(position).data(), path.noise.col(position).data(),
                             path.states.col(position + 1).data());
    }
  }
}

// Makes the trial path by the guide's feedback, with this part of its descent.
void SparseSolver::follow(const SparseGuide& guide, const Window rows, const double reach) {
  const Path& reference = guide.path;
  const int first = reference.offset(rows.first);
  Vector deviation(reference.states.rows());
  trial_.states.col(first) = reference.states.col(first);
  run_forward(trial_, rows, [&](const int position, const StepKind kind) {
    const SparseFeedback& feedback = guide.feedback[position];
    const StepPatterns& patterns = guide.shape->steps[kind];
    step_[kind].point(trial_.states.col(position).data(), reference.noise.col(position).data(),
                      deviation.data());
    deviation -= reference.states.col(position + 1);
    auto change = trial_.noise.col(position).head(feedback.descent.size());
    for (int j = patterns.upper.rows() - 1; j >= 0; --j) {
      change[j] = feedback.inverse_pivots[j] *
                  (patterns.gain_flipped.dot(j, feedback.gain.data(), deviation.data()) +
                   patterns.upper.dot(j, feedback.upper.data(), change.data()) -
                   reach * feedback.descent[j]);
    }
    change += reference.noise.col(position).head(change.size());
  });
}

double SparseSolver::cost_of(const Path& path, const Window rows) {
  const Schedule& schedule = problem_.schedule;
  const int first = path.offset(rows.first);
  double cost = path.noise.middleCols(first, path.offset(rows.end) - first).squaredNorm() / 2;
  for (int row = rows.first; row < rows.end; ++row) {
    for (int record = schedule.first_record[row]; record < schedule.first_record[row + 1];
         ++record) {
      double log_density = 0;
      observe_.share(problem_.record_inputs(row, record));
      observe_.point(path.states.col(path.offset(row + 1)).data(), nullptr, &log_density);
      cost -= log_density;
    }
  }
  return std::isnan(cost) ? kInf : cost;
}

}  // namespace ipf
