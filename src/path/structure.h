// Which parts of a problem are linear, so that solving and checking can be skipped.
#pragma once

#include "path/path.h"

namespace ipf {

// Whether the cost of the rows from `row` on is exactly quadratic, in the starting state too.
inline bool is_linear(const Problem& problem, const int row) {
  const Derivatives& structure = problem.derivatives;
  return structure.linear_dynamics && structure.linear_observations &&
         (row > 0 || structure.linear_initial);
}

// Whether the state at `row` is a linear function of the noises that lead there. With `shared`,
// it must also be one function for all particles, but for a shift.
inline bool linear_in_noise(const Problem& problem, const int row, const bool shared) {
  const Derivatives& derivatives = problem.derivatives;
  const bool drawn = row == 0 && problem.model.noise_count(kInitialStep) > 0;
  const int steps = problem.schedule.step_counts[row];
  if (drawn && !derivatives.linear_initial) return false;
  if (steps == 0 || derivatives.linear_dynamics) return true;
  return steps == 1 && !drawn && (!shared || row == 0 || derivatives.additive_noise);
}

// Whether the cost of one row is quadratic in those noises, from any fixed start.
inline bool quadratic_in_noise(const Problem& problem, const int row, const bool shared) {
  return linear_in_noise(problem, row, shared) &&
         (problem.derivatives.linear_observations || !problem.schedule.observed(row));
}

}  // namespace ipf
