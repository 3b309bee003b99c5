// The learned proposal for all the noises that lead to one row. It is a mixture of the dynamics
// alone, of the steps' guides, and of kicks, with the exact density of the whole.
#pragma once

#include <functional>
#include <vector>

#include "base/lattice.h"
#include "proposals/learned/linear_step.h"
#include "smc/proposal.h"

namespace ipf {

// A rare event, such as a jump, an import or a change of regime: the noises of one step's
// increments are independent normals far from 0. The steps before it follow the dynamics, unless it
// `repeats`: each of them is then kicked too, with the chance kRepeat.
struct Kick {
  // Each noise has four kinds of kick.
  int noise() const { return kind / 4; }
  bool is_upward() const { return kind / 2 % 2 == 1; }
  bool is_then_guided() const { return kind % 2 == 1; }  // or else the dynamics go on after it

  int kind;
  Vector means, sds;
  Vector shares;  // for each step that it may fall in
  bool repeats = false;
  static constexpr double kRepeat = 0.35;
};

struct RowMixture {
  double kicked_share() const;
  void scale_shares(double by);
  void drop_guides();

  std::vector<StepGuide> guides;  // for each stage, or none
  std::vector<Kick> kicks;
  double guided_share = 0;
};

// A step with both increments and Brownian noises has a stage for each, so that the second can make
// up for a jump. Any other step has one. Each thread needs its own.
class MixtureStepper {
 public:
  // Sees each stage of a row, with its number.
  using Watch = std::function<void(int, const StageDraws&)>;

  MixtureStepper(const Problem& problem, Workers& workers);

  // Moves and weights a block. With a `watch`, it keeps what learning needs. A lattice has a
  // dimension for each of the row's noises, and one more.
  void move(const Move& move, const RowMixture& mixture, const Watch* watch,
            const Lattice* lattice = nullptr);

  // Of the last move, in each lane: the logarithms of densities over that of the dynamics. They are
  // those of the mixture, and of its parts with their shares: the guides, and each kick in turn at
  // each step that it may fall in.
  Lanes log_mixture;
  LaneMatrix log_parts;
  // That move must have had a watch.
  const double* noise_at(const int place) const {
    return noises_[std::ptrdiff_t{place} * noise_count_];
  }

 private:
  struct Choice {
    int lane, kick, place;
  };

  void choose_parts(const Lanes& uniform, const RowMixture& mixture, int lanes);
  void steer(const StepGuide& guide, const double* states, double* noise, int lanes);
  void kick_lanes(const RowMixture& mixture, int place, Stream& stream, Lanes& is_usual);
  void weigh_kicks(const RowMixture& mixture, int place, int places, int lanes);

  const Problem problem_;
  const int noise_count_;  // of the increments
  Stepper stepper_;
  std::vector<Choice> kicked_;
  Lanes is_guided_, log_guides_;
  LaneMatrix halfway_, noises_;
  LaneMatrix log_earlier_;  // for each kick, the density of the steps before it
};

}  // namespace ipf
