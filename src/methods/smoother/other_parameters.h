// Turns paths that were smoothed under one set of parameters into paths under others.
//
// Laplace's approximation makes a path of standard normal draws. So a path is taken back to its
// draws by the guides of the first set, and forward again by those of its own. That is exact for a
// linear Gaussian model. For others it keeps what the approximation misses, such as a skew or a
// second mode, and its error vanishes with the distance between the sets.
#pragma once

#include <vector>

#include "methods/laplace/newton_tapes.h"
#include "methods/smoother/history.h"

namespace ipf {

// Moves the states of `rows`, whose paths have equal weights. Gives the sets for which that failed.
std::vector<int> move_to_own(const Problem& problem, const NewtonTapes& tapes,
                             const ParameterSets& own, std::vector<Generation>& rows,
                             Workers& workers);

}  // namespace ipf
