// The implicit proposal: one minimisation serves the whole cloud.
#pragma once

#include <vector>

#include "filter/steering.h"
#include "path/solver.h"

namespace ipf {

class ImplicitProposal final : public Proposal {
 public:
  ImplicitProposal(const Model& model, const Timeline& timeline, Workers& workers);

  Prediction prepare(const Cloud& cloud, int end) override;
  void predict(const Cloud& cloud, int block, double* out, int thread) override;
  void move(const Move& move) override;
  double cost(int row) const override;

 private:
  const Derivatives derivatives_;
  const Problem problem_;
  PathSolver solver_;
  std::vector<Steering> steerings_;
  Guide guide_;
  Mixture mixture_;
};

}  // namespace ipf
