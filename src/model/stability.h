// Whether the steps make deviations grow that the equations themselves would not.
#pragma once

#include <cstdint>

#include "model/problem.h"

namespace ipf {

enum class Stability : std::uint8_t { unchecked, stable, unstable };

// It judges by the drift's Jacobian at `state`, and only at a few rows: the first, the fourth, the
// sixteenth and so on, and the last.
Stability check_stability(const Problem& problem, int row, const double* state);

}  // namespace ipf
