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

struct SmootherResult {
  Likelihood forward;
  // For each row, the effective number of different positions. Empty if the forward pass stopped.
  std::vector<double> distinct;
};

// The recorders get the paths row by row, as clouds whose particles keep their numbers.
SmootherResult run_smoother(const Problem& problem, FilterLoop& loop, Cloud& cloud,
                            SmootherRule rule, const std::vector<Recorder*>& recorders,
                            Workers& workers);

}  // namespace ipf
