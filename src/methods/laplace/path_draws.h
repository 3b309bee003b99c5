// Corrects Laplace's approximation by importance sampling of whole paths (Durbin and Koopman 1997).
#pragma once

#include "methods/laplace/lane_solver.h"

namespace ipf {

inline constexpr int kDrawBatches = 8;

struct PathDraws {
  // A row for each set. The first column is from all the draws, and each of the rest leaves out one
  // batch, for a jackknife.
  Matrix log_liks;
  double ess;  // of the first set
};

// From the guides that `solver` has just found. Each batch has so many mirrored pairs of paths.
PathDraws draw_paths(LaneSolver& solver, const Problem& problem, int pairs, Seed seed);

}  // namespace ipf
