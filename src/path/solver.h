// Finds a minimum of a path's cost. An iteration is one sweep back and one pass forward, so its
// cost is linear in the number of steps.
#pragma once

#include <functional>

#include "model/misfit.h"
#include "path/sweep.h"

namespace ipf {

class PathSolver {
 public:
  // `poll` is called between iterations, and may throw.
  PathSolver(const Problem& problem, std::function<void()> poll);

  // Fills in the states and the cost from z and the noises.
  void evaluate(Path& path, const Gaussian& start);

  // The same, but the noises of the steps that `guide` covers come from its feedback, with
  // xi = (1 - step_length) * descent + draws. A step_length of 1 is a full Newton step; `draws` may
  // be null.
  void follow(Path& path, const Gaussian& start, const Guide& guide, double step_length,
              const Matrix* draws = nullptr);

  // Moves the guide's path, whose cost must be current, until the predicted decrease is under
  // `tolerance`. False if no guide could be built; one that has not converged is still valid.
  bool minimise(Guide& guide, const Gaussian& start, double tolerance, int most_iterations);

  // For a guide of one row whose descent has stalled at a jump or a kink, which its full step
  // crosses. False if it was left as it was, or is spoilt.
  bool lean_on_wall(Guide& guide, const Gaussian& start);

  // The squared length of the reference draw with which `guide` would give `path`.
  double distance(const Guide& guide, const Path& path);
  // The same without the start, which may then be another.
  double distance_of_noises(const Guide& guide, const Path& path);
  // The Gaussian approximation to the state at the end of a path of one row, given that row's data.
  Gaussian conclude(const Path& path, const Gaussian& start);

  // Of the noises and the misfit together, for a minimum of one row.
  double surprise(const Path& path);

 private:
  template <class Visit>
  void for_each_step(const Path& path, int row, const Visit& visit);
  void find_deviation(const Path& reference, int there, const double* state);
  template <class ChooseNoise>
  void run_forward(Path& path, const Gaussian& start, const ChooseNoise& choose_noise);
  double try_step(const Guide& guide, const Gaussian& start, double step_length);
  bool descend(Guide& guide, const Gaussian& start, double step_length = 1);

  const Problem problem_;
  std::function<void()> poll_;
  Linearisation local_;
  Sweep sweep_;
  MisfitGauge misfit_;
  const bool jumps_;  // whether a constant can move the path across a jump
  Path trial_;
  Vector deviation_, start_step_;
};

}  // namespace ipf
