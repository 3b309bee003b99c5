// The optimal proposal for one Euler step with additive noise and linear Gaussian data. A weight is
// then the particle's evidence, a quadratic in where its drift takes it, so that neither the noises
// nor the data's density need be looked at. Each thread needs its own.
#pragma once

#include "path/path.h"
#include "smc/proposal.h"

namespace ipf {

class OneStep {
 public:
  OneStep(const Problem& problem, Workers& workers);

  // The guide's path has no noise and no cost-to-go.
  void move(const Move& move, const Guide& guide);

 private:
  Stepper stepper_;
  LaneMatrix no_noise_, noise_, landing_;
};

}  // namespace ipf
