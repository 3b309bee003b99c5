// Small throwaway samples that show how far a row is from linear and Gaussian. They share no draws
// with the particles, so whatever they decide leaves the likelihood unbiased.
#pragma once

#include <vector>

#include "proposals/guided/guided_stepper.h"
#include "proposals/plan/proportions.h"

namespace ipf {

// Probes come in twins that take the same draws, one at twice the usual size and one at a minute
// size. The second, scaled up, is where the first would be if the model were linear.
//
// Their nonlinearity is the twins' distance apart over their spread, in the worst state. Their gap
// is the most by which the data's log density exceeds its quadratic expansion, on the same scale.
class Pilot {
 public:
  Pilot(const Problem& problem, Workers& workers);

  // Sets the probes out around a state, with a root of its covariance.
  void place(const Vector& centre, const Matrix& root, Stream& stream);
  // Takes them to `row`, with the guide if there is one, and measures their nonlinearity.
  double advance(int row, const Guide* guide, Stream& stream);
  // The greatest squared correlation of a state before and after that.
  double memory() const;
  // Measures their gap about the state at the end of `path`.
  double gap(const Path& path);

  // The relative variance of the weights of draws from the dynamics alone. They start from the
  // cloud if there is one.
  double bootstrap_variance(int row, const Gaussian& start, const Cloud* cloud, Stream& stream);

  LogScale log_scale(const Guide& guide) { return choose_log_scale(problem_, guide, local_); }

  // A few starting points for a search, out of a block of widely scattered paths.
  std::vector<Path> scatter(int row, const Gaussian& start, double width,
                            const std::vector<Guide>& known, Stream& stream);

 private:
  void draw_twins(Stream& stream, int rows);
  void spread(const Vector& centre, const Matrix& root, const double* draws, int lanes);
  void draw_scattered(Stream& stream, int rows, double width);
  void scatter_start(const Gaussian& start, Stream& stream, double width);
  void run_scattered(int row, Stream& stream, double width);
  std::vector<int> choose_lanes(const std::vector<Guide>& known) const;
  double measure_nonlinearity();
  Block block(int lanes);

  const Problem problem_;
  Workers& workers_;
  GuidedStepper guided_;
  Linearisation local_;
  LaneMatrix states_, earlier_, draws_, fresh_, fit_;
  bool lost_ = false;
};

}  // namespace ipf
