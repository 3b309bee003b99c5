// Weighted paths given all the data: a forward pass, and then moves that undo the loss of variety
// that resampling leaves in the early rows.
#pragma once

#include <vector>

#include "methods/smoother/history.h"
#include "smc/loop.h"

namespace ipf {

struct SmootherRule {
  // Whether paths may change parents wherever the forward pass resampled.
  bool rejoin = true;
  int depth = 0;         // how many rows the paper's backward sampling goes back after each row
  bool is_even = false;  // whether the paths must have equal weights, and their noises
  int passes = 1;  // that are pooled. More than one need a cloud that is larger than the paths.
};

struct Smoothed {
  // The forward pass's, with one more note: each row's effective number of different positions.
  Likelihood likelihood;
  std::vector<Generation> rows;  // none if that pass stopped
};

// `cloud` makes the forward pass, and is left with the weights of `count` paths.
Smoothed run_smoother(const Problem& problem, FilterLoop& loop, Cloud& cloud, int count,
                      SmootherRule rule, Workers& workers);

// Row by row, as clouds whose particles keep their numbers.
void record_paths(const std::vector<Generation>& rows, Cloud& cloud,
                  const std::vector<Recorder*>& recorders, Workers& workers);

}  // namespace ipf
