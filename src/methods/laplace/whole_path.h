// The most probable path of one subject given all its data, for one set of parameters.
#pragma once

#include "base/workers.h"
#include "path/path.h"

namespace ipf {

// Newton's method stops when a step promises less than `tolerance`.
struct SolveLimit {
  double tolerance;
  int most_steps;
  // Whether the determinant is of Gauss-Newton's curvature. Newton's falls to 0 where a mode is
  // about to vanish, which makes a spike in the likelihood.
  bool is_convex = false;
};

// A path's error enters the log determinant in the first order, so the first leaves about six
// digits. The second is enough to rank parameters that are far apart.
inline constexpr SolveLimit kFullSolve{1e-12, 50}, kRoughSolve{1e-4, 6};

// Searches afresh. The guide's `log_evidence` is Laplace's approximation, or -Inf if no path of
// finite cost was found.
Guide find_whole_path(const Problem& problem, SolveLimit limit, Workers& workers);

// The same, from the guide that other parameters had.
Guide follow_whole_path(const Problem& problem, const Guide& earlier, SolveLimit limit,
                        Workers& workers);

}  // namespace ipf
