#include "methods/laplace/whole_path.h"

#include <algorithm>

#include "methods/laplace/row_guides.h"
#include "methods/laplace/sparse_path.h"
#include "path/solver.h"
#include "path/structure.h"

namespace ipf {
namespace {

// Each stage lengthens the window by this share, so that the new rows are forecast well enough.
constexpr double kStageGrowth = 0.25;

class WholePath {
 public:
  WholePath(const Problem& problem, Workers& workers)
      : problem_(problem),
        workers_(workers),
        solver_(problem, [&workers] { workers.poll(); }),
        start_(Vector::Zero(problem.model.state_count)) {}

  // Over the rows before `end`, from `earlier` as far as that goes and with no noise after it.
  Guide extend(const Guide* earlier, const int end, const SolveLimit limit) {
    Guide guide;
    guide.path.shape(problem_, {0, end});
    if (earlier == nullptr) {
      solver_.evaluate(guide.path, start_);
    } else {
      solver_.follow(guide.path, start_, *earlier, 0);
    }
    return minimised(std::move(guide), limit);
  }

  Guide by_plan(const SolveLimit limit) {
    const int rows = problem_.schedule.row_count();
    const std::vector<Guide> guides = find_row_guides(problem_, workers_);
    Guide guide;
    Path &whole = guide.path, part;
    whole.shape(problem_, {0, rows});
    whole.states.col(0) = start_.mean;
    whole.cost = 0;
    for (int row = 0; row < rows && whole.cost < kInf; ++row) {
      const Gaussian from(whole.states.col(whole.offset(row)));
      part.shape(problem_, {row, row + 1});
      if (guides[row].converged) {
        solver_.follow(part, from, guides[row], 0);
      } else {
        solver_.evaluate(part, from);
      }
      whole.noise.middleCols(whole.offset(row), part.length()) = part.noise;
      whole.states.middleCols(whole.offset(row), part.length() + 1) = part.states;
      whole.cost += part.cost;
    }
    return minimised(std::move(guide), limit);
  }

  // Without noise nothing can steer a path back, so the window lengthens by stages (Atkins,
  // Morzfeld and Chorin 2013).
  Guide by_stages(const SolveLimit limit) {
    const int rows = problem_.schedule.row_count();
    Guide guide;
    for (int end = 0; end < rows;) {
      const bool follows = end > 0 && guide.log_evidence > -kInf;
      end = std::min(rows, end + std::max(1, static_cast<int>(kStageGrowth * end)));
      const SolveLimit searching{problem_.control.search_tolerance, limit.most_steps};
      guide = extend(follows ? &guide : nullptr, end, end == rows ? limit : searching);
    }
    return guide;
  }

 private:
  Guide minimised(Guide guide, const SolveLimit limit) {
    const bool is_built = solver_.minimise(guide, start_, limit.tolerance, limit.most_steps);
    if (is_built) guide.discount_unconverged();
    guide.log_evidence = is_built ? log_evidence(guide, limit.is_convex) : -kInf;
    return guide;
  }

  // The descent's own determinant serves where it is the exact one.
  double log_evidence(const Guide& guide, const bool is_convex) const {
    const std::vector<TransitionDerivatives>& steps = problem_.derivatives().steps;
    const auto is_additive = [](const TransitionDerivatives& step) {
      return step.additive_noise();
    };
    if (!is_convex && std::all_of(steps.begin(), steps.end(), is_additive)) {
      return guide.log_evidence;
    }
    Guide other = guide;
    Sweep sweep(problem_, [this] { workers_.poll(); });
    if ((is_convex || !sweep.build(other, start_, Curvature::exact)) &&
        !sweep.build(other, start_, Curvature::gauss_newton)) {
      return -kInf;
    }
    other.discount_unconverged();
    return other.log_evidence;
  }

  const Problem problem_;
  Workers& workers_;
  PathSolver solver_;
  const Gaussian start_;
};

Guide find_dense_path(const Problem& problem, const SolveLimit limit, Workers& workers) {
  WholePath search(problem, workers);
  if (is_linear(problem, 0)) {
    Guide guide = search.extend(nullptr, problem.schedule.row_count(), limit);
    if (guide.log_evidence > -kInf) return guide;
  }
  if (problem.model.noise_count(kTimeStep) == 0) return search.by_stages(limit);
  Guide planned = search.by_plan(limit);
  if (planned.log_evidence > -kInf && planned.decrement < problem.control.search_tolerance) {
    return planned;
  }
  Guide staged = search.by_stages(limit);
  return staged.log_evidence > planned.log_evidence ? staged : planned;
}

bool dense_path_fits(const Problem& problem) {
  double numbers = 0;
  for (const Segment& segment : problem.schedule.segments) {
    numbers += static_cast<double>(segment.step_count) *
               static_cast<double>(Feedback::size(problem.model.state_count,
                                                  problem.model.noise_count(segment.kind)));
  }
  return numbers < problem.control.most_sparse_numbers;
}

WholeMode confirmed(SparseMode found, const Problem& problem, const SolveLimit limit,
                    Workers& workers) {
  if (found.is_sound || !dense_path_fits(problem)) return std::move(found.mode);
  return {find_dense_path(problem, limit, workers)};
}

}  // namespace

bool is_laplace_exact(const Problem& problem) {
  if (problem.model.most_noises == 0) return true;
  return is_linear(problem, 0) &&
         (dense_path_fits(problem) || !sparse_links(problem.model, problem.control));
}

WholeMode find_whole_path(const Problem& problem, const SolveLimit limit, Workers& workers) {
  if (const std::optional<Pattern> links = sparse_links(problem.model, problem.control)) {
    return confirmed(find_sparse_path(problem, *links, limit, workers), problem, limit, workers);
  }
  return {find_dense_path(problem, limit, workers)};
}

WholeMode follow_whole_path(const Problem& problem, const WholeMode& earlier,
                            const SolveLimit limit, Workers& workers) {
  // An exact value needs no start, and its sparse sweeps need a neighbourhood of their own.
  if (is_linear(problem, 0) && is_laplace_exact(problem))
    return find_whole_path(problem, limit, workers);
  if (!earlier.steering) {
    return {
        WholePath(problem, workers).extend(&earlier.guide, problem.schedule.row_count(), limit)};
  }
  return confirmed(follow_sparse_path(problem, earlier, limit, workers), problem, limit, workers);
}

}  // namespace ipf
