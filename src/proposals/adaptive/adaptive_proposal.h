// The default implicit proposal. Where the pilots find the model close to linear, one guide that
// looks ahead serves the whole cloud. Elsewhere it draws from a mixture of that guide, a guide for
// each mode of the row, and the dynamics alone.
#pragma once

#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "proposals/adaptive/defensive_mixture.h"
#include "proposals/adaptive/first_step.h"
#include "proposals/adaptive/foresight.h"

namespace ipf {

class AdaptiveProposal final : public Proposal {
 public:
  AdaptiveProposal(const Problem& problem, Workers& workers);

  bool is_surprised(const Cloud& anchor, int row) override;
  int settled(const Cloud& cloud, int end) override;
  Preparation prepare(const Cloud& cloud, int end) override;
  void predict(const Cloud& cloud, int block, double* out, int thread) override;
  void move(const Move& move) override;
  double cost(int row) const override;
  std::vector<Note> notes() const override;

 private:
  bool plan(const Cloud& cloud, int end);
  void correct_skew(Seed seed);
  bool is_defensive() const {
    return stage_ != nullptr && stage_->defensive_level > 0 && !stage_->is_unguided();
  }
  const Mixture& mixture() const { return is_defensive() ? defensive_.mixture() : single_; }
  Spreading spread_evenly(const Cloud& cloud);
  double guided_cost(int row, int guides) const;

  // Null unless the dynamics call the user's own code.
  const std::unique_ptr<StandIns> stand_ins_;
  const std::unique_ptr<FirstStep> first_step_;
  const Problem problem_;
  std::vector<GuidedStepper> steppers_;
  LookaheadPlan plan_;
  int planned_end_ = 0;
  std::pair<int, double> scouted_from_{-1, 0};
  int scouted_to_ = 0;
  std::vector<Component> scouted_;
  const RowPlan* stage_ = nullptr;
  Mixture single_;
  Skew skew_;
  DefensiveMixture defensive_;
  Foresight foresight_;
  bool foresees_ = false;
  std::optional<Lattice> lattice_;
  Vector direction_;
};

}  // namespace ipf
