// Draws a block of particles from a sparse guide, in mirrored pairs. Each thread needs its own.
#pragma once

#include "proposals/sparse/sparse_sweep.h"
#include "smc/proposal.h"

namespace ipf {

class SparseStepper {
 public:
  SparseStepper(const Problem& problem, Workers& workers);

  // Without a guide they follow the dynamics alone.
  void move(const SparseGuide* guide, const Move& move);
  // The guide's log-likelihood of the data from `row` on, up to a constant.
  void predict(const SparseGuide& guide, int row, const double* states, double* out, int lanes);

 private:
  void find_deviation(const SparseGuide& guide, Step step, Runner& runner, const double* states,
                      double* deviation, int lanes);
  void steer(const SparseGuide& guide, Step step, const double* deviation, const Move& move);

  const Problem problem_;
  Stepper stepper_;
  LaneMatrix noise_, deviation_, work_;
};

}  // namespace ipf
