// Weighted paths given all the data: a forward pass, and then moves that undo the loss of variety
// that resampling leaves in the early rows.
#pragma once

#include <vector>

#include "smc/loop.h"

namespace ipf {

struct SmootherRule {
  // Whether paths may change parents wherever the forward pass resampled.
  bool rejoin = true;
  int depth = 0;  // how many rows the paper's backward sampling goes back after each row
};

// The recorders get the paths row by row, as clouds whose particles keep their numbers. The result
// is the forward pass's, with one more note: each row's effective number of different positions.
Likelihood run_smoother(const Problem& problem, FilterLoop& loop, Cloud& cloud, SmootherRule rule,
                        const std::vector<Recorder*>& recorders, Workers& workers);

}  // namespace ipf
