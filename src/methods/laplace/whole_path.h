// The most probable path of one subject given all its data, for one set of parameters.
#pragma once

#include <memory>

#include "base/workers.h"
#include "path/path.h"
#include "proposals/sparse/neighbourhood.h"

namespace ipf {

// Newton's method stops when a step's predicted decrease is below `tolerance`.
struct SolveLimit {
  double tolerance;
  int most_steps;
  // Whether the determinant is of Gauss-Newton's curvature. Newton's falls to 0 where a mode is
  // about to vanish, which makes a spike in the likelihood.
  bool is_convex = false;
  // Among sets that are solved together, each may also stop at this share of its gap to the best.
  double share_of_gap = 0;
  // Whether that curvature may guide the steps too. Newton's costs more, and gives the last digits.
  bool is_rough = false;
};

// A path's error enters the log determinant in the first order, so the first leaves about six
// digits. The second is enough to rank parameters that are far apart, and the third to see whether
// they are possible. The last serves draws, whose weights make up for it.
inline constexpr SolveLimit kFullSolve{1e-12, 50}, kRoughSolve{1e-4, 6, false, 0.05, true},
    kNoSolve{1e-4, 0}, kNearSolve{1e-4, 50};

// The guide's `log_evidence` is Laplace's approximation, or -Inf if no path of finite cost was
// found.
struct WholeMode {
  Guide guide;
  // Set if sparse sweeps found it, and the guide then has only its path. The first serves Newton's
  // steps, and the second the determinant. They are kept so that the value is smooth in the
  // parameters.
  std::shared_ptr<const Neighbourhood> steering{}, measuring{};
};

// Whether the value is exact. Where sparse sweeps fall short of that, dense ones must fit in
// memory.
bool is_laplace_exact(const Problem& problem);

// Searches afresh.
WholeMode find_whole_path(const Problem& problem, SolveLimit limit, Workers& workers);

// The same, from the mode that other parameters had.
WholeMode follow_whole_path(const Problem& problem, const WholeMode& earlier, SolveLimit limit,
                            Workers& workers);

}  // namespace ipf
