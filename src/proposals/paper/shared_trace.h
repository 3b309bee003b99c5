// The trace map for all the particles at once, where their F are quadratic with one Hessian. The
// minimum is then an affine function of the particle's state.
#pragma once

#include <vector>

#include "sampling/gaussian.h"
#include "sampling/path_objective.h"
#include "smc/proposal.h"

namespace ipf {

class SharedTrace {
 public:
  SharedTrace(const Problem& problem, Workers& workers);

  // `state` is that of any particle.
  Verdict fit(int row, const CostToGo* cost_to_go, const Vector& state);
  void move(const Move& move);

 private:
  struct Hands {
    Stepper stepper;
    LaneMatrix noise, start;
  };

  PathObjective objective_;
  TraceMap map_;
  std::vector<Hands> hands_;  // for each thread
  Vector state_, minimum_;
  Matrix slopes_;  // of the minimum in the state, with a column for each noise
};

}  // namespace ipf
