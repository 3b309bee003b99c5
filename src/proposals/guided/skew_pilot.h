// Finds a Skew from one block of pilots, which follow the guides as they are.
#pragma once

#include <vector>

#include "proposals/guided/guided_stepper.h"

namespace ipf {

// Whether there is any skew, and of a kind that can be corrected.
bool can_skew(const Problem& problem);

// `guides` are for consecutive rows, one each, and `opening` is the state that they start from. The
// result covers no row if the pilots do not bear it out.
Skew fit_skew(const Problem& problem, const std::vector<const Guide*>& guides,
              const Gaussian& opening, GuidedStepper& stepper, Stream& stream);

}  // namespace ipf
