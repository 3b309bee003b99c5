// The paper's filter, with a named map.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "proposals/guided/guided_stepper.h"
#include "proposals/paper/one_step.h"
#include "proposals/paper/particle_mover.h"
#include "proposals/paper/shared_trace.h"
#include "proposals/plan/lookahead_plan.h"

namespace ipf {

class MapProposal final : public Proposal {
 public:
  MapProposal(const MapChoice& map, const Problem& problem, Workers& workers);

  Preparation prepare(const Cloud& cloud, int end) override;
  void predict(const Cloud& cloud, int block, double* out, int thread) override;
  void move(const Move& move) override;
  double cost(int row) const override;
  std::vector<Note> notes() const override;

 private:
  enum class Plan : std::uint8_t { steer, one_step, shared_trace, one_by_one };

  bool look_ahead(const Cloud& cloud, int end);
  Plan choose_plan(const Cloud& cloud);
  bool fit_shared_trace(const Cloud& cloud);
  bool fit_closed_form(int row);

  const MapChoice map_;
  const Problem problem_;
  Workers& workers_;
  PathSolver solver_;
  Sweep sweep_;
  std::optional<LookaheadPlan> lookahead_;
  std::vector<GuidedStepper> steppers_;
  std::vector<OneStep> one_steps_;
  // Made when first needed.
  std::unique_ptr<SharedTrace> shared_trace_;
  std::vector<std::unique_ptr<ParticleMover>> movers_;

  // The plan for this turn.
  std::vector<Guide> ahead_;  // for the next row and each after it
  Guide closed_form_;
  Gaussian one_particle_;
  const CostToGo* cost_to_go_ = nullptr;
  Window awaited_;  // the data that the cost-to-go stands for
  Mixture mixture_;
  Plan plan_ = Plan::steer;
  int unknowns_ = 0, shared_violations_ = 0;
};

}  // namespace ipf
