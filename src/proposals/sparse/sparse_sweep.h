// The Riccati sweep of path/sweep.h, with the curvature cut to each state's neighbours, so that its
// cost is linear in the states. Slopes are not cut, so it finds the same minimum. What is cut
// changes only the shape of the guide, whose density stays known exactly.
#pragma once

#include <functional>
#include <initializer_list>
#include <vector>

#include "base/workers.h"
#include "path/linearisation.h"
#include "proposals/sparse/neighbourhood.h"

namespace ipf {

// As Feedback: u = reference u + L^-T (xi - descent - G' d).
struct SparseFeedback {
  // -G', and -L' without its diagonal. They are most of a plan's memory, and any values give exact
  // weights, so they are rounded.
  std::vector<float> steering, coupling;
  Vector inverse_pivots, descent;
  double log_det = 0;
};

// The cost of the data from a row on, in the landing deviation of the first step that leads there.
struct SparseOutlook {
  std::vector<float> curvature;  // rounded, as any prediction leaves the likelihood unbiased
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
  double decrement = 0;  // the predicted decrease in cost of a full step
  bool converged = false;
};

// The rows of its matrices are shared among the threads, and no sum depends on how.
class SparseSweep {
 public:
  SparseSweep(const Problem& problem, Workers& workers);

  // Completes the guide over these rows of its path, as if no data followed them. False if that is
  // not finite, or if Newton's curvature is asked for and is not positive definite.
  bool build(SparseGuide& guide, Window rows, bool newton);
  // The sum of log det L over a whole path, or NaN where build() would fail. It stores nothing,
  // so Newton's curvature is here the exact one.
  double log_determinant(const Path& path, const Neighbourhood& shape, bool newton);
  // Whether the last sweep met data so precise that it lost half of its digits.
  bool is_sharp() const { return is_sharp_; }

  PointTapes& tapes() { return tapes_; }

 private:
  using Job = std::function<void()>;
  using RowsJob = std::function<void(int first, int end, double* dense)>;

  void start(const Neighbourhood& shape, Curvature kind);
  void share_out(std::initializer_list<Job> jobs, const RowsJob& rows_job = nullptr);
  void add_observations(int row, const double* state);
  void add_information(const Inputs& record, const double* state);
  void add_curvature(int i, int j, double value);
  bool step_back(const Path& path, Step step, SparseFeedback& feedback, SparseOutlook* outlook);
  void load_gain(const StepPatterns& step, int first, int end, double* dense);
  bool factor(const StepPatterns& step, SparseFeedback& feedback);
  void solve_right(const StepPatterns& step, const Vector& inverse_pivots, double* values,
                   int first, int end, double* dense);
  void eliminate(const StepPatterns& step, int first, int end, double* dense);
  void couple(const StepPatterns& step, const Vector& inverse_pivots);
  void pull_back(const StepPatterns& step, int first, int end, double* dense);
  void absorb(const StepPatterns& step, const Vector& inverse_pivots, Vector& descent,
              Vector& slope) const;
  void pull_back(const StepPatterns& step, Vector& slope);

  const Problem problem_;
  Workers& workers_;
  PointTapes tapes_;
  const Rearranged arguments_;

  const Neighbourhood* shape_ = nullptr;
  Curvature kind_ = Curvature::gauss_newton;
  bool is_sharp_ = false, has_noise_hessians_ = false;
  // Values for the patterns of the same names.
  std::vector<double> in_state_flipped_, spread_, spread_flipped_, gain_, lower_, argument_slopes_;
  std::vector<double> mixed_, noise_curvature_;
  std::vector<double> curvature_, spare_;
  Vector slope_, news_, adjoint_;
  // For each thread: one row at a time, and all 0 between them.
  std::vector<std::vector<double>> dense_;
};

}  // namespace ipf
