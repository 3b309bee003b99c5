// A step as a linear regression on a pilot's states and noises, and the guide that follows from it.
// It needs no derivative, and knows how much of a count its noise does not explain.
#pragma once

#include "path/path.h"
#include "proposals/learned/regression.h"

namespace ipf {

// The noise u solves R u = offsets + gains' x + xi, for a standard normal xi. R' is `lower`.
struct StepGuide {
  Matrix lower, gains;
  Vector offsets;
};

// What a block has just done in one stage of a step.
struct StageDraws {
  const double *states, *noise, *next;
  int noise_count;
  Runner* runner;      // that made `next`, or null if the stage only adds noise to the states
  const Lanes& usual;  // 1 in the lanes that were not kicked
};

// next = after + slopes (x - before) + effects (e, u), where e stands for the residuals.
struct LinearStep {
  // Lanes that it fits far worse than the rest are left out, as rare jumps are for a Kick to find.
  void fit(const StageDraws& draws, int state_count, LaneMatrix& work);

  // One step of Riccati's recursion: `ahead` becomes the cost-to-go before the step. False if that
  // is not finite, or there is no fit.
  bool pull_back(CostToGo& ahead, StepGuide& guide) const;

  Vector before, after;
  Matrix slopes, effects;
  int noise_count = 0;

 private:
  void fit_slopes(const StageDraws& draws, int state_count, LaneMatrix& work);
};

}  // namespace ipf
