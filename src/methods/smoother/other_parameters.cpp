#include "methods/smoother/other_parameters.h"

#include <numeric>

#include "methods/laplace/lane_solver.h"
#include "path/solver.h"

namespace ipf {
namespace {

// Guides need no more digits than these, and Gauss and Newton's curvature has no spikes.
constexpr SolveLimit kGuideSolve{1e-3, 30, true, 0, true};

// Each row starts from the stored states, as chaos would amplify any rounding.
Path first_path(const Problem& problem, const std::vector<Generation>& rows) {
  PathSolver solver(problem, [] {});
  Path whole, part;
  whole.shape(problem, {0, problem.schedule.row_count()});
  Gaussian from(Vector::Zero(problem.model.state_count));
  for (int row = 0; row < whole.window.end; ++row) {
    part.shape(problem, {row, row + 1});
    std::copy_n(rows[row].noise.data(), part.noise.size(), part.noise.data());
    solver.evaluate(part, from);
    whole.noise.middleCols(whole.offset(row), part.length()) = part.noise;
    whole.states.middleCols(whole.offset(row), part.length() + 1) = part.states;
    from.mean = rows[row].states.col(0);
  }
  return whole;
}

// Passes between the lanes of a solver and some of the paths.
class PathExchange {
 public:
  PathExchange(LaneSolver& solver, const LaneLayout& at, std::vector<Generation>& rows)
      : solver_(solver), at_(at), rows_(rows) {}

  // With `inverts`, their noises become draws. Otherwise their draws give their states.
  Eigen::ArrayXd follow(std::vector<int> paths, const Problem& problem, const bool inverts) {
    const auto count = static_cast<int>(paths.size()), lanes = solver_.lanes();
    paths.resize(lanes, paths.front());
    const auto give = [&](const int row, const int place, double* draws) {
      for (int j = 0; j < at_.noises; ++j) {
        for (const int path : paths) *draws++ = rows_[row].noise(place * at_.noises + j, path);
      }
    };
    const auto take = [&](const int row, const int place, double* outputs) {
      Generation& here = rows_[row];
      const bool ends_row = place + 1 == problem.schedule.length(row);
      for (int lane = 0; lane < count; ++lane) {
        for (int j = 0; inverts && j < at_.noises; ++j) {
          here.noise(place * at_.noises + j, paths[lane]) = outputs[j * lanes + lane];
        }
        for (int i = 0; ends_row && i < at_.states; ++i) {
          double &stored = here.states(i, paths[lane]),
                 &landed = outputs[(at_.state + i) * lanes + lane];
          (inverts ? landed : stored) = inverts ? stored : landed;
        }
      }
    };
    return solver_.follow_draws(inverts, give, take);
  }

 private:
  LaneSolver& solver_;
  const LaneLayout& at_;
  std::vector<Generation>& rows_;
};

}  // namespace

std::vector<int> move_to_own(const Problem& problem, const NewtonTapes& tapes,
                             const ParameterSets& own, std::vector<Generation>& rows,
                             Workers& workers) {
  const auto count = static_cast<int>(rows.front().states.cols());
  const auto poll = [&workers] { workers.poll(); };
  LaneSolver solver(tapes);
  PathExchange exchange(solver, tapes.layout, rows);
  solver.select(problem, LaneParameters(kLaneGroup, &problem.parameters), poll);
  solver.solve(solver.guide_along(first_path(problem, rows)), kGuideSolve);
  const LaneGuide start = solver.guide_of(0);
  for (int first = 0; first < count; first += kLaneGroup) {
    std::vector<int> paths(std::min(kLaneGroup, count - first));
    std::iota(paths.begin(), paths.end(), first);
    exchange.follow(paths, problem, true);
  }
  std::vector<char> is_sound(count);
  for (int first = 0; first < own.count(); first += kLaneGroup) {
    LaneParameters sets;
    for (int k = first; k < std::min(own.count(), first + kLaneGroup); ++k)
      sets.push_back(&own.sets[k]);
    solver.select(problem, sets, poll);
    const Eigen::ArrayXd values = solver.solve(start, kGuideSolve);
    // A set with a shorter run takes its last path twice.
    for (int turn = 0; turn * own.count() < count; ++turn) {
      std::vector<int> paths;
      for (int k = first; k < first + static_cast<int>(sets.size()); ++k) {
        paths.push_back(std::min(own.first_of(k, count) + turn, own.first_of(k + 1, count) - 1));
      }
      const Eigen::ArrayXd costs = exchange.follow(paths, problem, false);
      for (int lane = 0; lane < static_cast<int>(paths.size()); ++lane) {
        is_sound[paths[lane]] = costs[lane] < kInf && values[lane] != -kInf;
      }
    }
  }
  // A path that has left the model's range gives way to another of its set.
  std::vector<int> failed;
  for (int set = 0; set < own.count(); ++set) {
    const int first = own.first_of(set, count), end = own.first_of(set + 1, count);
    const auto sound = static_cast<int>(
        std::find(is_sound.begin() + first, is_sound.begin() + end, 1) - is_sound.begin());
    if (sound == end) failed.push_back(set);
    for (int path = first; path < end && sound < end; ++path) {
      if (is_sound[path]) continue;
      for (Generation& row : rows) row.states.col(path) = row.states.col(sound);
    }
  }
  return failed;
}

}  // namespace ipf
