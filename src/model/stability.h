// Whether the steps make deviations grow that the equations themselves would not.
#pragma once

#include <cstdint>

#include "model/problem.h"

namespace ipf {

// Where the rows are a step apart, the steps are a map from each to the next. One that is unstable
// only in places is chaotic, as many maps are, so a single stable row clears it.
enum class Stability : std::uint8_t { unchecked, stable, stable_map, unstable };

// It judges by the drift's Jacobian at `state`, and only at a few rows: the first, the fourth, the
// sixteenth and so on, and the last.
Stability check_stability(const Problem& problem, int row, const double* state);

}  // namespace ipf
