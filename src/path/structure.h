// Which parts of a problem are linear, so that solving and checking can be skipped.
#pragma once

#include "path/path.h"

namespace ipf {

// Whether the cost of the rows from `row` on is exactly quadratic, in the starting state too.
inline bool is_linear(const Problem& problem, const int row) {
  const Derivatives& structure = problem.derivatives();
  return structure.linear_dynamics && structure.linear_observations &&
         (row > 0 || structure.steps[kInitialStep].linear);
}

// Whether the state at `row` is a linear function of the noises that lead there. With `shared`,
// it must also be one function for all particles, but for a shift.
inline bool linear_in_noise(const Problem& problem, const int row, const bool shared) {
  const Schedule& schedule = problem.schedule;
  bool drawn = false;
  for (int k = schedule.first_segment[row]; k < schedule.first_segment[row + 1]; ++k) {
    const Segment& segment = schedule.segments[k];
    const TransitionDerivatives& step = problem.derivatives().steps[segment.kind];
    const bool draws = problem.model.noise_count(segment.kind) > 0;
    const bool linear_once = shared && row > 0 ? step.additive_noise() : step.linear_in_noise();
    if (!step.linear && (drawn || (draws && (segment.step_count > 1 || !linear_once))))
      return false;
    drawn = drawn || draws;
  }
  return true;
}

// Whether the cost of one row is quadratic in those noises, from any fixed start.
inline bool quadratic_in_noise(const Problem& problem, const int row, const bool shared) {
  return linear_in_noise(problem, row, shared) &&
         (problem.derivatives().linear_observations || !problem.schedule.observed(row));
}

}  // namespace ipf
