// The Riccati sweep of path/sweep.h, with the curvature cut to each state's neighbours, so that its
// cost is linear in the states. Slopes are not cut, so it finds the same minimum. What is cut
// changes only the shape of the guide, whose density stays known exactly.
#pragma once

#include <vector>

#include "base/workers.h"
#include "path/path.h"
#include "proposals/sparse/neighbourhood.h"

namespace ipf {

// As Feedback: u = reference u + L^-T (xi - descent - G' d).
struct SparseFeedback {
  std::vector<double> gain, upper;  // -G', and -L' without its diagonal
  Vector inverse_pivots, descent;
  double log_det = 0;
};

// The cost of the data from a row on, in the landing deviation of the first step that leads there.
struct SparseOutlook {
  std::vector<double> curvature;
  Vector slope;
  Vector news;  // the last row's part in its slope, in the state before that step
};

// Its path has a fixed start.
struct SparseGuide {
  const SparseOutlook& outlook(const int row) const { return outlooks[row - path.window.first]; }

  const Neighbourhood* shape = nullptr;
  Path path;
  std::vector<SparseFeedback> feedback;  // by position
  std::vector<SparseOutlook> outlooks;
  double decrement = 0;  // the fall in cost that a full step promises
  bool converged = false;
};

class SparseSweep {
 public:
  SparseSweep(const Problem& problem, Workers& workers);

  // Completes the guide over these rows of its path, as if no data followed them. False if that is
  // not finite, or if Newton's curvature is asked for and is not positive definite.
  bool build(SparseGuide& guide, Window rows, bool newton);

 private:
  void add_observations(int row, const double* state);
  void add_information(const Inputs& record, const double* state);
  void add_curvature(int i, int j, double value);
  bool factor(const StepPatterns& step, SparseFeedback& feedback);
  void eliminate(const StepPatterns& step, SparseFeedback& feedback);
  void absorb(const StepPatterns& step, const Vector& inverse_pivots, Vector& descent,
              Vector& slope) const;
  void pull_back(const StepPatterns& step);

  const Problem problem_;
  Workers& workers_;
  Runner score_;
  std::vector<SparseMatrix> in_state_, in_noise_, step_curvature_;
  SparseMatrix argument_jacobian_, information_, observation_hessian_;
  const Rearranged arguments_;

  const Neighbourhood* shape_ = nullptr;
  bool newton_ = false;
  // Values for the patterns of the same names.
  std::vector<double> in_state_flipped_, spread_, spread_flipped_, gain_, lower_, argument_slopes_;
  std::vector<double> curvature_, spare_;
  Vector slope_, news_, adjoint_;
  std::vector<double> dense_;  // one row at a time, and all 0 between them
};

}  // namespace ipf
