// The mixture for a row where one guide cannot be trusted: a guide for each mode of the row, the
// guide that looks ahead, and the dynamics alone.
//
// Each component is a way to choose an ancestor as well as a path from it, so a component with the
// share s bounds the weights by 1 / s times those that it would give alone.
#pragma once

#include <vector>

#include "proposals/guided/guided_stepper.h"
#include "proposals/plan/lookahead_plan.h"

namespace ipf {

class DefensiveMixture {
 public:
  DefensiveMixture(const Control& control, std::vector<GuidedStepper>& steppers, Workers& workers)
      : control_(control), steppers_(steppers), workers_(workers), shares_(workers.threads()) {}

  // `cost` is that of moving a block with one guide.
  void prepare(const Cloud& cloud, const RowPlan& stage, double cost, bool long_gap);
  void predict(int block, double* out, int lanes) const;
  void move(const Move& move);

  const Mixture& mixture() const { return mixture_; }
  // After prepare(), whose trial draws must not share a lattice with the particles.
  void spread(const Spreading spreading) { mixture_.spreading = spreading; }

 private:
  // `routes` has each guide's own, or null.
  void rehearse(const Cloud& cloud, const std::vector<const Route*>& routes, bool has_clusters,
                double cost);
  void share_out(const Cloud& cloud, const RowPlan& stage);
  void tune(const Cloud& cloud, const RowPlan& stage, bool long_gap);
  void credit_outlook(const RowPlan& stage, double floor, const LaneMatrix& states,
                      double* log_weight);
  // Fills `weights_` with the cloud's weights times what `factor` writes for each block.
  template <class Factor>
  void weigh(const Cloud& cloud, const Factor& factor);
  std::ptrdiff_t at(const int guide, const int block) const {
    return std::ptrdiff_t{guide} * block_count_ + block;
  }

  const Control& control_;
  std::vector<GuidedStepper>& steppers_;
  Workers& workers_;
  Mixture mixture_;
  // For each guide and particle, the log of that guide's part in the prediction. Over the cloud the
  // parts average 1 together.
  LaneMatrix parts_;
  int block_count_ = 0;
  Weights weights_;
  std::vector<LaneMatrix> shares_;
};

}  // namespace ipf
