// Draws a block's noises from guides, and keeps the exact weight. Each thread needs its own.
#pragma once

#include <functional>
#include <vector>

#include "base/lattice.h"
#include "path/path.h"
#include "proposals/guided/array_rqmc.h"
#include "proposals/guided/multiple_try.h"
#include "proposals/guided/noise_scale.h"
#include "proposals/guided/skew.h"
#include "smc/proposal.h"

namespace ipf {

// How the particles' reference draws are spread. Each particle's own are standard normal whichever
// is used. The first that is set decides, and with none they are independent.
struct Spreading {
  const Lattice* lattice = nullptr;       // with a dimension for each noise of each segment
  const double* leg_direction = nullptr;  // see ArrayRqmc
  bool antithetic = false;
};

// A mixture to draw from: one component for each guide, and a defensive one that follows the
// dynamics alone.
struct Mixture {
  std::vector<const Guide*> guides;
  double defensive_share = 0;
  Spreading spreading;
  const Skew* skew = nullptr;  // for a guide that is the only component
  int tries = 1;
  // If set, it writes the log of a positive function of the states by which tries are also judged.
  std::function<void(const double* states, double* out, double* work, int lanes)> tilt;

  int size() const { return static_cast<int>(guides.size()); }
};

class GuidedStepper {
 public:
  GuidedStepper(const Problem& problem, Workers& workers);

  // Two approximations to the log-likelihood of a guide's data, for particles that are about to
  // move to `row`. The first is quadratic after one true step. The second, for a guide of one row,
  // costs as much as a move: it takes the weight at xi = 0, which holds far from the guide's path.
  // So does the first on the scale of logarithms, where it serves for both.
  void extrapolate(const Guide& guide, int row, const double* states, double* out, int lanes);
  void rehearse(const Guide& guide, const double* states, double* out, int lanes);

  // One step with the given reference draws, or with zeros if null. It adds the log of the draws'
  // density over the dynamics' to `log_ratio`.
  void steer(const Guide& guide, Step step, Runner& runner, const double* states,
             const double* reference, double* next, double* log_ratio, int particles,
             const Skew* skew = nullptr);
  // After that: where the step would have landed with the guide's reference noise.
  const double* landing() const { return landing_.data(); }
  Stepper& stepper() { return stepper_; }

  // `log_shares` has each particle's share of each guide, and then of the defensive component. It
  // is not read if there is only one component.
  void move(const Move& move, const Mixture& mixture, const double* log_shares);
  // After a move with several components: the log of the dynamics' density over the mixture's.
  const double* log_bootstrap_ratio() const { return log_ratios_[0]; }

 private:
  void land(const Guide& guide, int position, Runner& runner, const double* states, int particles,
            bool again);
  bool needs_scale(const Guide& guide, Step step, const double* states, int lanes);
  void draw_uniforms(const Move& move, const Mixture& mixture, int dimension, double* out) const;
  const double* draw_reference(const Move& move, const Mixture& mixture, Step step,
                               const double* states);
  void try_once(const Move& move, const Mixture& mixture, const double* log_shares);
  void move_unguided(const Move& move, const Mixture& mixture);
  void move_with_one(const Move& move, const Mixture& mixture);
  void step_with_many(const Mixture& mixture, Step step, Runner& runner, const double* states,
                      const double* reference, double* next, int particles);
  void move_with_many(const Move& move, const Mixture& mixture, const double* log_shares);
  void assign_components(const Move& move, const Mixture& mixture, const double* log_shares);

  const Model& model_;
  const Schedule& schedule_;
  int state_count_, most_noises_;
  Stepper stepper_;
  MultipleTry multiple_try_;
  ArrayRqmc array_rqmc_;
  NoiseScale scale_;
  Skewer skewer_;
  LaneMatrix reference_, noise_, spare_noise_, landing_, trial_, shifts_, log_ratios_, label_,
      place_;
  int drawn_ = 0;  // dimensions of the lattice, in this try
};

}  // namespace ipf
