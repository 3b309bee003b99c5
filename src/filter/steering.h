// Draws a block's noises from guides, and keeps the exact weight. Each thread needs its own.
#pragma once

#include <vector>

#include "filter/proposal.h"
#include "path/path.h"

namespace ipf {

// A mixture to draw from: one component for each guide, and a defensive one that follows the
// dynamics alone.
struct Mixture {
  std::vector<const Guide*> guides;
  double defensive_share = 0;
  bool antithetic = false;

  int size() const { return static_cast<int>(guides.size()); }
};

class Steering {
 public:
  Steering(const Problem& problem, Workers& workers);

  // Two approximations to the log-likelihood of a guide's data from `row` on, for particles that
  // are about to move to that row. The first is quadratic after one true step. The second costs as
  // much as a move: it takes the weight at xi = 0, which holds further from the guide's path.
  void extrapolate(const Guide& guide, int row, const double* states, double* out, int lanes);
  void rehearse(const Guide& guide, int row, const double* states, double* out, int lanes);

  // `log_shares` has a row for each guide, which says how each particle divides the share that is
  // not defensive. It is not read if there is one guide.
  void move(const Move& move, const Mixture& mixture, const double* log_shares);

 private:
  static int position_of(const Guide& guide, Step step);
  void land(const Guide& guide, int position, Runner& runner, const double* states, int lanes,
            bool again);
  void solve_noise(const Feedback& feedback, const double* shifted, double* noise, int lanes) const;
  void draw_reference(Stream& stream, int noises, int lanes, bool antithetic);
  void move_with_one(const Move& move, const Mixture& mixture);
  void move_with_many(const Move& move, const Mixture& mixture, const double* log_shares);
  void assign_components(const Move& move, const Mixture& mixture, const double* log_shares);
  void discard_undefined(const Move& move) const;

  int state_count_, most_noises_;
  Stepper stepper_;
  Rows reference_, noise_, spare_noise_, landing_, trial_, shifts_, log_shares_, log_ratios_,
      label_;
};

}  // namespace ipf
