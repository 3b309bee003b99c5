#include "methods/laplace/sparse_path.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "path/structure.h"
#include "proposals/sparse/sparse_solver.h"

namespace ipf {
namespace {

// The change in the value, for each state and row, at which a neighbourhood is wide enough. The
// error that is left is far smaller. The second is where the approximation has no error of its own.
constexpr double kSettledChange = 1e-5, kExactChange = 1e-9;

// A decrease below this for each state and row is lost in the rounding of the cost.
constexpr double kRoundedDecrease = 1e-14;

double size_of(const Problem& problem) {
  return static_cast<double>(problem.model.state_count) * problem.schedule.row_count();
}

double tolerance_for(const Problem& problem, const SolveLimit limit) {
  return std::max(limit.tolerance, kRoundedDecrease * size_of(problem));
}

SparseMode concluded(WholeMode mode, SparseGuide& guide, const double value, const bool is_sound) {
  mode.guide.path = std::move(guide.path);
  mode.guide.log_evidence = std::isfinite(value) ? value : -kInf;
  return {std::move(mode), is_sound};
}

}  // namespace

// Newton's steps converge only linearly with a cut curvature, so theirs grows until they are quick.
SparseMode find_sparse_path(const Problem& problem, const Pattern& links, const SolveLimit limit,
                            Workers& workers) {
  const Control& control = problem.control;
  const double slight = (is_linear(problem, 0) ? kExactChange : kSettledChange) * size_of(problem);
  SparseSolver solver(problem, workers);
  SparseGuide guide;
  WholeMode mode;
  double value = kNaN;
  bool is_settled = false;
  std::optional<Pattern> near = widened(links, links, control).value_or(links);
  while (near && !is_settled) {
    mode.measuring = std::make_shared<const Neighbourhood>(problem.model, *near);
    if (!mode.steering) {
      solver.lay_out(guide, *mode.measuring, {0, problem.schedule.row_count()},
                     Vector::Zero(problem.model.state_count));
    }
    if (!guide.converged) {
      mode.steering = mode.measuring;
      solver.minimise(guide, *mode.steering, tolerance_for(problem, kFullSolve),
                      control.guide_iterations);
    }
    const double last =
        std::exchange(value, solver.log_evidence(guide, *mode.measuring, limit.is_convex));
    is_settled = std::fabs(value - last) < slight || near->times(links).size() == near->size();
    if (!is_settled) near = widened(*near, links, control);
  }
  const bool is_minimum = std::isfinite(value) && guide.decrement < control.search_tolerance;
  return concluded(std::move(mode), guide, value, is_minimum && is_settled && !solver.is_sharp());
}

SparseMode follow_sparse_path(const Problem& problem, const WholeMode& earlier,
                              const SolveLimit limit, Workers& workers) {
  SparseSolver solver(problem, workers);
  SparseGuide guide;
  const bool is_built =
      solver.retrace(guide, *earlier.steering, earlier.guide.path) &&
      solver.minimise(guide, *earlier.steering, tolerance_for(problem, limit), limit.most_steps);
  const double value =
      is_built ? solver.log_evidence(guide, *earlier.measuring, limit.is_convex) : kNaN;
  return concluded({{}, earlier.steering, earlier.measuring}, guide, value, !solver.is_sharp());
}

}  // namespace ipf
