// The default implicit proposal. Where the pilots find the model close to linear, one guide that
// looks ahead serves the whole cloud. Elsewhere it draws from a mixture of that guide, a guide for
// each mode of the row, and the dynamics alone.
#pragma once

#include <optional>
#include <vector>

#include "proposals/adaptive/defensive_mixture.h"

namespace ipf {

class AdaptiveProposal final : public Proposal {
 public:
  AdaptiveProposal(const Problem& problem, Workers& workers);

  int settled(const Cloud& cloud, int end) override;
  Preparation prepare(const Cloud& cloud, int end) override;
  void predict(const Cloud& cloud, int block, double* out, int thread) override;
  void move(const Move& move) override;
  double cost(int row) const override;
  std::vector<Note> notes() const override;

 private:
  void plan(const Cloud& cloud, int end);
  bool is_defensive() const {
    return stage_ != nullptr && stage_->defensive_level > 0 && !stage_->near.guides.empty();
  }
  const Mixture& mixture() const { return is_defensive() ? defensive_.mixture() : single_; }
  Spreading spread_evenly(const Cloud& cloud);
  double guided_cost(int row, int guides) const;

  const Problem problem_;
  std::vector<GuidedStepper> steppers_;
  LookaheadPlan plan_;
  int planned_end_ = 0, horizon_ = 0;
  const RowPlan* stage_ = nullptr;
  Mixture single_;
  DefensiveMixture defensive_;
  std::optional<Lattice> lattice_;
  Vector direction_;
};

}  // namespace ipf
