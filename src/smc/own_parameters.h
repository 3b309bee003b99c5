// The dynamics alone, for particles that have parameters of their own. The cloud must not be
// resampled, as a particle's place says which they are.
#pragma once

#include <memory>
#include <vector>

#include "smc/proposal.h"

namespace ipf {

class OwnParametersProposal final : public Proposal {
 public:
  OwnParametersProposal(const Problem& problem, const ParameterSets& own, Workers& workers)
      : problem_(problem), own_(own), workers_(workers) {}

  Preparation prepare(const Cloud& cloud, int) override {
    particles_ = cloud.size;
    steppers_.resize(own_.count() + cloud.block_count());
    return {};
  }
  void move(const Move& move) override;
  double cost(const int row) const override { return stepping_cost(problem_, row); }

 private:
  const Problem problem_;
  const ParameterSets& own_;
  Workers& workers_;
  int particles_ = 0;
  std::vector<std::unique_ptr<Stepper>> steppers_;  // by a run's set plus its block
};

}  // namespace ipf
