// The backward Riccati sweep, which factors the Hessian of a path's cost one step at a time.
#pragma once

#include <functional>
#include <utility>

#include "path/linearisation.h"
#include "path/path.h"

namespace ipf {

class Sweep {
 public:
  // `poll` is called now and then in a long sweep, and may throw.
  explicit Sweep(
      const Problem& problem, std::function<void()> poll = [] {})
      : problem_(problem), poll_(std::move(poll)), local_(problem) {}

  // Completes `guide` from its path. False if the Hessian is not finite and positive definite.
  // Where the data are far more precise than the noise, the curvature is rooted whatever is asked.
  // With a `shift`, that multiple of the identity is first taken from the Hessian in the noises.
  bool build(Guide& guide, const Gaussian& start, Curvature kind, double shift = 0);

  // The trace of that Hessian.
  double trace(const Path& path, Curvature kind);

 private:
  template <class AtStep>
  bool run_back(const Path& path, Curvature kind, bool to_start, const AtStep& at_step);
  bool absorb_noise(Guide& guide, int position, double prior);
  bool eliminate(FeedbackIn<double>& feedback, double prior);
  void couple(const FeedbackIn<double>& feedback);
  bool factor(MatrixView lower);
  bool rotate(const Matrix& loadings, double prior, MatrixView lower, MatrixView gain);
  bool is_rooted() const { return ahead_.root.rows() > 0; }
  bool absorb_start(Guide& guide, const Gaussian& start);

  const Problem problem_;
  std::function<void()> poll_;
  Linearisation local_;
  Quadratic ahead_;
  bool is_sharp_ = false;
  // Of the step in hand, for the exact curvature. `coupled_` is what the step's start then loses.
  bool has_noise_hessians_ = false;
  Matrix in_noise_, mixed_, coupled_;
};

}  // namespace ipf
