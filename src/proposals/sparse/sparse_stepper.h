// Draws a block of particles from a sparse guide, in mirrored pairs. Each thread needs its own.
#pragma once

#include "proposals/sparse/sparse_sweep.h"
#include "proposals/sparse/steered_step.h"
#include "smc/proposal.h"

namespace ipf {

class SparseStepper {
 public:
  SparseStepper(const Problem& problem, Workers& workers);

  // Without a guide they follow the dynamics alone. `steered` is by kind, for the guide's shape.
  void move(const SparseGuide* guide, const std::vector<SteeredStep>& steered, const Move& move);
  // The guide's log-likelihood of the data from `row` on, up to a constant.
  void predict(const SparseGuide& guide, int row, const double* states, double* out, int lanes);

 private:
  void steer(const SparseGuide& guide, const SteeredStep& steered, Step step, Runner& runner,
             const double* states, double* next, const Move& move);
  void record(const Move& move, Step step, int first, const double* noise, int count) const;

  const Problem problem_;
  Stepper stepper_;
  LaneMatrix noise_, deviation_, work_, scratch_;
};

}  // namespace ipf
