// The working memory of a model's tapes and their derivatives, for one point at a time. Its size is
// linear in the states. Each thread needs its own.
#pragma once

#include <vector>

#include "expr/sparse.h"
#include "model/problem.h"

namespace ipf {

struct PointTapes {
  explicit PointTapes(const Problem& problem);

  // Of all the row's records.
  double log_density(const Problem& problem, int row, const double* state);

  std::vector<Runner> step;  // by kind, as are the next
  std::vector<SparseMatrix> in_state, in_noise, step_curvature, mixed_curvature, noise_curvature;
  Runner observe, score;
  SparseMatrix argument_jacobian, information, observation_hessian;
};

}  // namespace ipf
