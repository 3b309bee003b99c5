// The paper's backward sampling: a Metropolis-Hastings move that draws a path's state at one row
// again, given its neighbours and its data.
#pragma once

#include <vector>

#include "methods/smoother/history.h"

namespace ipf {

// The paper goes `depth` rows back after each row. No such move affects a later row's draws, so the
// same moves are made here on the paths that survive. `last` has their weights.
void sample_backward(const Problem& problem, std::vector<Generation>& rows, const Cloud& last,
                     int depth, Workers& workers);

}  // namespace ipf
