// The most probable path where the states are many and each has few neighbours. Time and memory
// are linear in the states. Only the determinant feels the cuts of a SparseSweep, and its
// neighbourhood grows until they no longer matter.
#pragma once

#include "methods/laplace/whole_path.h"

namespace ipf {

struct SparseMode {
  WholeMode mode;
  // False if digits were lost, or if a fresh search reached no minimum or no settled determinant.
  bool is_sound = false;
};

SparseMode find_sparse_path(const Problem& problem, const Pattern& links, SolveLimit limit,
                            Workers& workers);

SparseMode follow_sparse_path(const Problem& problem, const WholeMode& earlier, SolveLimit limit,
                              Workers& workers);

}  // namespace ipf
