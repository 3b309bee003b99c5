#include "methods/laplace/laplace.h"

#include <algorithm>
#include <utility>

#include "methods/laplace/whole_path.h"

namespace ipf {
namespace {

// More lanes would save little dispatch, and their paths would leave the cache sooner. The several
// passes of a nonlinear model gain more from that, from ending early, and from threads. So one
// subject's sets make an even number of like blocks, unless half would be mostly dispatch.
int sets_at_once(const bool is_linear, const int sets, const int subjects) {
  if (is_linear) return 2 * kLaneGroup;
  if (sets <= kLaneGroup / 2) return kLaneGroup;
  const int blocks = subjects > 1 ? (sets + kLaneGroup / 2) / kLaneGroup
                                  : 2 * padded(sets, 2 * kLaneGroup) / (2 * kLaneGroup);
  return padded((sets + blocks - 1) / blocks, kLeastLanes);
}

// Rows of storage for one subject in lanes, which is about 500 MB.
constexpr double kMostLaneRows = 1e6;

int column_count(const LaplaceRequest& request) { return request.pairs > 0 ? 2 + kDrawBatches : 1; }

double lane_rows(const Problem& problem, const NewtonTapes& tapes) {
  double rows = 0;
  for (const Segment& segment : problem.schedule.segments) {
    rows +=
        segment.step_count * (2.0 * tapes.layout.cost + tapes.steps[segment.kind].feedback_size);
  }
  return rows;
}

}  // namespace

Laplace::Laplace(std::vector<Problem> subjects)
    : subjects_(std::move(subjects)),
      use_(subjects_),
      is_exact_(std::all_of(subjects_.begin(), subjects_.end(), is_laplace_exact)),
      starts_(subjects_.size()) {
  if (!NewtonTapes::suit(subjects_.front().model)) return;
  tapes_.emplace(subjects_.front().model);
  const auto fits = [&](const Problem& one) { return lane_rows(one, *tapes_) < kMostLaneRows; };
  if (!std::all_of(subjects_.begin(), subjects_.end(), fits)) tapes_.reset();
}

template <class Body>
void Laplace::for_each(const int count, Workers& workers, const Body& body) {
  if (static_cast<int>(solvers_.size()) < workers.threads()) solvers_.resize(workers.threads());
  const auto task = [&](const int index, const int thread) {
    Workers alone = workers.alone();
    body(index, thread, alone);
    workers.poll();
  };
  if (workers.threads() > 1 && count > 1) return workers.for_each(count, kInf, task);
  for (int index = 0; index < count; ++index) body(index, 0, workers);
}

LaneSolver& Laplace::lane_solver(const int thread, const int subject, LaneParameters sets,
                                 Workers& workers) {
  std::unique_ptr<LaneSolver>& solver = solvers_[thread];
  if (!solver) solver = std::make_unique<LaneSolver>(*tapes_);
  solver->select(subjects_[subject], std::move(sets), [&workers] { workers.poll(); });
  return *solver;
}

Laplace::Part Laplace::solve_in_lanes(const int subject, const Start& start,
                                      const LaneParameters& sets, const LaplaceRequest& request,
                                      const int thread, Workers& workers) {
  const auto count = static_cast<int>(sets.size());
  Part part;
  Matrix& log_liks = part.result.log_liks;
  log_liks.setConstant(count, column_count(request), kNaN);
  if (!start.lanes && !(is_exact_ && tapes_)) return part;
  LaneSolver& solver = lane_solver(thread, subject, sets, workers);
  solver.cut_into_blocks(request.block_rows);
  log_liks.col(0).setConstant(-kInf);
  if (start.lanes) log_liks.col(0) = solver.solve(*start.lanes, request.limit).head(count);
  // The path that suited other parameters can lead these out of range, or to an overflow.
  const Eigen::Index lost = (log_liks.col(0).array() == -kInf).count();
  if (lost == count || (lost > 0 && is_exact_)) {
    log_liks.col(0) = solver.solve(solver.quiet_guide(), request.limit).head(count);
  }
  int best = -1;
  for (int k = 0; k < count; ++k) {
    if (log_liks(k, 0) > part.best) part.best = log_liks(best = k, 0);
  }
  if (best < 0 || !solver.has_guides()) return part;
  part.shortfall = solver.shortfall(best);
  if (request.keeps_best) part.start.lanes = solver.guide_of(best);
  if (request.pairs == 0) return part;
  const PathDraws draws =
      draw_paths(solver, subjects_[subject], request.pairs, request.seeds[subject]);
  log_liks.rightCols(draws.log_liks.cols()) = draws.log_liks;
  part.result.ess = draws.ess;
  return part;
}

// The earlier set wins a tie, in whatever order the threads finish.
void Laplace::solve_alone(const Problem& own, const Start& start, const LaplaceRequest& request,
                          Part& part, const int place, Workers& workers) {
  WholeMode mode = start.single ? follow_whole_path(own, *start.single, request.limit, workers)
                                : find_whole_path(own, request.limit, workers);
  const double value = part.result.log_liks(place, 0) = mode.guide.log_evidence;
  const std::lock_guard<std::mutex> lock(best_mutex_);
  if (!(value > part.best || (value == part.best && place < part.best_alone))) return;
  part.best = value;
  part.best_alone = place;
  part.shortfall = mode.guide.converged ? 0 : mode.guide.decrement;
  if (request.keeps_best) part.start.single = std::move(mode);
}

Laplace::Part Laplace::settle(const int subject, Start& start, const Parameters& set,
                              const SolveLimit limit, const int thread, Workers& workers) {
  const LaplaceRequest request{limit, true};
  Part part = solve_in_lanes(subject, start, {&set}, request, thread, workers);
  if (std::isnan(part.result.log_liks(0, 0))) {
    solve_alone(problem(subject, set), start, request, part, 0, workers);
  }
  if (part.start.lanes) start.lanes = std::move(part.start.lanes);
  if (part.start.single) start.single = std::move(part.start.single);
  return part;
}

Laplace::Part Laplace::search(const int subject, const Parameters& set, const Laplace* coarse,
                              const int thread, Workers& workers) {
  const Problem own = problem(subject, set);
  Start fresh, &kept = starts_[subject];
  Part found, before;
  if (coarse && coarse->starts_[subject].lanes && tapes_) {
    kept.lanes = lane_solver(thread, subject, {&set}, workers)
                     .guide_between(*coarse->starts_[subject].lanes);
    before = settle(subject, kept, set, kRoughSolve, thread, workers);
    if (before.best > -kInf && before.shortfall < own.control.search_tolerance) return before;
  }
  if (is_exact_) {
    before = settle(subject, kept, set, kFullSolve, thread, workers);
    if (before.best > -kInf) return before;
  }
  WholeMode mode =
      find_whole_path(own, {own.control.guide_tolerance, kFullSolve.most_steps}, workers);
  if (mode.guide.log_evidence > -kInf) {
    if (tapes_) {
      fresh.lanes = lane_solver(thread, subject, {&set}, workers).guide_along(mode.guide.path);
    }
    fresh.single = std::move(mode);
    found = settle(subject, fresh, set, kFullSolve, thread, workers);
  }
  // Sparse values can be compared only if their determinants have one neighbourhood.
  if (kept.single && kept.single->measuring && fresh.single) {
    kept.single->measuring = fresh.single->measuring;
    if (!kept.single->measuring) kept = {};
  }
  if (!is_exact_ && (kept.lanes || kept.single)) {
    before = settle(subject, kept, set, kFullSolve, thread, workers);
  }
  if (!(found.best > before.best)) return before;
  kept = std::move(fresh);
  return found;
}

Matrix Laplace::restart(const Parameters& set, Workers& workers, const Laplace* coarse) {
  const auto count = static_cast<int>(subjects_.size());
  Matrix results(count, 2);
  for_each(count, workers, [&](const int subject, const int thread, Workers& alone) {
    const Part part = search(subject, set, coarse, thread, alone);
    results(subject, 0) = part.best;
    results(subject, 1) =
        part.best == -kInf || part.shortfall < subjects_[subject].control.search_tolerance;
  });
  return results;
}

LaplaceResult Laplace::evaluate(const std::vector<Parameters>& sets, const LaplaceRequest& request,
                                Workers& workers) {
  const auto count = static_cast<int>(sets.size()), subjects = static_cast<int>(subjects_.size());
  struct Block {
    int subject, first;  // among its distinct sets
    LaneParameters sets{};
    Part part{};
  };
  std::vector<Block> blocks;
  std::vector<DistinctSets> distinct;
  for (int subject = 0; subject < subjects; ++subject) {
    const std::vector<int>& own = distinct.emplace_back(use_.distinct(subject, sets)).firsts;
    const auto size = static_cast<int>(own.size());
    const int width = tapes_ ? sets_at_once(is_exact_, size, subjects) : 1;
    for (int k = 0; k < size; ++k) {
      if (k % width == 0) blocks.push_back({subject, k});
      blocks.back().sets.push_back(&sets[own[k]]);
    }
  }
  for_each(static_cast<int>(blocks.size()), workers,
           [&](const int index, const int thread, Workers& alone) {
             Block& block = blocks[index];
             block.part = solve_in_lanes(block.subject, starts_[block.subject], block.sets, request,
                                         thread, alone);
           });
  std::vector<std::pair<Block*, int>> unsolved;  // with a place in it
  for (Block& block : blocks) {
    const Matrix& log_liks = block.part.result.log_liks;
    for (int place = 0; place < log_liks.rows() && request.pairs == 0; ++place) {
      if (std::isnan(log_liks(place, 0))) unsolved.emplace_back(&block, place);
    }
  }
  for_each(static_cast<int>(unsolved.size()), workers, [&](const int k, int, Workers& alone) {
    const auto [block, place] = unsolved[k];
    solve_alone(problem(block->subject, *block->sets[place]), starts_[block->subject], request,
                block->part, place, alone);
  });
  LaplaceResult total{Matrix::Zero(count, column_count(request))};
  total.by_subject.resize(request.keeps_best ? subjects : 0, count);
  Matrix own = total.log_liks;
  std::vector<double> best(subjects, -kInf);
  for (Block& block : blocks) {
    const int subject = block.subject;
    Part& part = block.part;
    const Matrix& log_liks = part.result.log_liks;
    own.middleRows(block.first, log_liks.rows()) =
        log_liks.array().isFinite().select(log_liks, -kInf);
    if (block.first + block.sets.size() == distinct[subject].firsts.size()) {
      for (int k = 0; k < count; ++k) {
        const int kind = distinct[subject].kinds[k];
        total.log_liks.row(k) += own.row(kind);
        if (request.keeps_best) total.by_subject(subject, k) = own(kind, 0);
      }
    }
    if (block.first == 0) total.ess += part.result.ess / subjects;
    if (!(part.best > best[subject])) continue;
    best[subject] = part.best;
    if (part.start.lanes) starts_[subject].lanes = std::move(part.start.lanes);
    if (part.start.single) starts_[subject].single = std::move(part.start.single);
  }
  return total;
}

}  // namespace ipf
