// Sampling importance resampling, the paper's standard filter: the dynamics alone.
#pragma once

#include <vector>

#include "smc/proposal.h"

namespace ipf {

class BootstrapProposal final : public Proposal {
 public:
  BootstrapProposal(const Problem& problem, Workers& workers)
      : problem_(problem), steppers_(workers.threads(), Stepper(problem, workers)) {}

  void move(const Move& move) override {
    Stepper& stepper = steppers_[move.thread];
    stepper.advance(move.row, move.block, move.stream, move.failures);
    stepper.observe(move.row, move.block, move.failures);
  }

  double cost(const int row) const override { return stepping_cost(problem_, row); }

 private:
  const Problem problem_;
  std::vector<Stepper> steppers_;
};

}  // namespace ipf
