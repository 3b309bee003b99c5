// The most probable path where the states are many and each has few neighbours. Time and memory
// are linear in the states. Only the determinant feels the cuts of a SparseSweep, and its
// neighbourhood grows until they no longer matter.
#pragma once

#include "methods/laplace/whole_path.h"

namespace ipf {

struct SparseMode {
  WholeMode mode;
  // False if no minimum was reached, the determinant had not settled, or digits were lost.
  bool is_sound = false;
};

SparseMode find_sparse_path(const Problem& problem, const Pattern& links, SolveLimit limit,
                            Workers& workers);

SparseMode follow_sparse_path(const Problem& problem, const WholeMode& earlier, SolveLimit limit,
                              Workers& workers);

}  // namespace ipf
