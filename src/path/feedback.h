// A step's feedback for a whole block, with a row for each noise. Since xi is symmetric, the noises
// are taken as L' u = -(xi + shift).
#pragma once

#include "path/path.h"

namespace ipf {

// out = base + the shift, which is gain' landing - offset. `base` may be null or `out`.
void add_shift(const Feedback& feedback, const double* base, const double* landing, double* out,
               int lanes);

// Replaces xi + shift with u.
void solve_noise(const Feedback& feedback, double* rows, int lanes);

}  // namespace ipf
