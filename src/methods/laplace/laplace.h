// Laplace's approximation to the likelihood, for many sets of parameters at once.
//
// Each subject keeps a path from which the next solves start, so an estimator that moves by small
// steps needs few Newton iterations, and stays with one mode.
#pragma once

#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "base/workers.h"
#include "methods/laplace/path_draws.h"
#include "model/parameter_use.h"

namespace ipf {

struct LaplaceRequest {
  SolveLimit limit;
  bool keeps_best;  // whether each subject's best path becomes its start
  // For draw_paths(), with a seed for each subject.
  int pairs = 0, block_rows = 0;
  std::vector<Seed> seeds{};
};

struct LaplaceResult {
  // A row for each set. With draws, the columns of PathDraws follow the first.
  Matrix log_liks;
  Matrix by_subject{};  // a column for each set, and no rows unless the best is kept
  double ess = 0;       // of the draws for the first set, averaged over the subjects
};

class Laplace {
 public:
  explicit Laplace(std::vector<Problem> subjects);

  bool is_exact() const { return is_exact_; }
  // Only then can it draw.
  bool uses_lanes() const { return tapes_.has_value(); }

  // Searches afresh for each subject's path, and gives a row for each: its log-likelihood, and 1 if
  // the search converged. The path that is kept stays if it leads to a higher log-likelihood.
  // A path of `coarse`, whose steps are twice as long, saves the search if it leads to a minimum,
  // whose log-likelihood is then only rough.
  Matrix restart(const Parameters& set, Workers& workers, const Laplace* coarse = nullptr);

  LaplaceResult evaluate(const std::vector<Parameters>& sets, const LaplaceRequest& request,
                         Workers& workers);

 private:
  struct Start {
    std::optional<WholeMode> single;
    std::optional<LaneGuide> lanes;
  };

  struct Part {
    LaplaceResult result;
    double best = -kInf;
    // Of the best set.
    Start start;
    double shortfall = 0;
    int best_alone = -1;  // its place, if it was solved alone
  };

  Problem problem(const int subject, const Parameters& set) const {
    return {subjects_[subject].model, set, subjects_[subject].schedule, subjects_[subject].control};
  }
  LaneSolver& lane_solver(int thread, int subject, LaneParameters sets, Workers& workers);
  // A set that the lanes cannot serve gets NaN, and is then to be solved alone.
  Part solve_in_lanes(int subject, const Start& start, const LaneParameters& sets,
                      const LaplaceRequest& request, int thread, Workers& workers);
  void solve_alone(const Problem& own, const Start& start, const LaplaceRequest& request,
                   Part& part, int place, Workers& workers);
  // For one set, whose path then replaces that of `start`.
  Part settle(int subject, Start& start, const Parameters& set, SolveLimit limit, int thread,
              Workers& workers);
  // One subject's part of restart().
  Part search(int subject, const Parameters& set, const Laplace* coarse, int thread,
              Workers& workers);
  template <class Body>
  void for_each(int count, Workers& workers, const Body& body);

  const std::vector<Problem> subjects_;
  const ParameterUse use_;
  bool is_exact_;
  std::optional<NewtonTapes> tapes_;
  std::vector<Start> starts_;
  std::vector<std::unique_ptr<LaneSolver>> solvers_;  // by thread
  std::mutex best_mutex_;
};

}  // namespace ipf
