// Guides for a run of rows, each of which knows about the data in those after it.
//
// A forward pass solves each row from the Gaussian that the last one left, for as long as there is
// one way to go. A backward pass solves each again with the next row's cost at its end. Every solve
// spans one row, so the work is linear in the rows and chaos cannot spoil a line search.
#pragma once

#include <vector>

#include "proposals/adaptive/modes.h"

namespace ipf {

struct RowPlan {
  Gaussian start;
  Modes near;  // from this row's data alone
  // From later data too, by falling evidence. There is one, unless the plan forks here.
  std::vector<Guide> far;
  // From 0, where the best guide alone is sound, to 1, where it needs every safeguard.
  double defensive_level = 0;

  // The starting state, given the data that the best guide has seen.
  Gaussian opening() const;
  const Guide& best() const { return far.empty() ? near.guides.front() : far.front(); }
};

class LookaheadPlan {
 public:
  LookaheadPlan(const Problem& problem, Workers& workers);

  // Covers the first row of `rows`, and as many of the rest as it can.
  void build(Window rows, Gaussian start, Seed seed,
             Thoroughness thoroughness = Thoroughness::full);

  Window window() const { return {first_, first_ + static_cast<int>(stages_.size())}; }
  // Whether it stopped at a row with several ways to go, and not for want of rows or room.
  bool forked() const { return forked_; }
  const RowPlan& operator[](const int row) const { return stages_[row - first_]; }

  // For the first `rows` rows and their data alone: guides along the best paths, with Gauss-Newton
  // curvature. One that could not be built is not `converged`.
  std::vector<Guide> convex_guides(std::size_t rows);

  // For each row, the mutual information between its starting state and the last row's data, given
  // the data in between.
  std::vector<double> last_row_information();

 private:
  void scout(Window rows, Gaussian start, Seed seed, Thoroughness thoroughness);
  void look_past_fork(Seed seed);
  bool add_far_guide(RowPlan& stage, Path path, const Guide& next);
  void look_back();
  bool is_joined_up() const;
  void rescout();
  void probe(Seed seed);

  const Problem problem_;
  const Control& control_;
  PathSolver solver_;
  Sweep sweep_;
  Pilot pilot_;
  std::vector<RowPlan> stages_;
  // For each mode of the last stage, the modes of the row after it.
  std::vector<Modes> branches_;
  int first_ = 0;
  bool forked_ = false;
};

}  // namespace ipf
