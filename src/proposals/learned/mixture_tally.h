// Fits a RowMixture to a pilot's weighted draws, by the EM steps of population Monte Carlo (Cappe,
// Douc, Guillin, Marin and Robert 2008). A part that does not serve the data so loses its share.
#pragma once

#include <map>

#include "proposals/learned/row_mixture.h"

namespace ipf {

class MixtureTally {
 public:
  // Takes in the stepper's last move. `log_weight` has the draws' `shares`, before their sum.
  void add(const MixtureStepper& stepper, const RowMixture& mixture, const Lanes& log_weight,
           const Shares& shares);

  // Sets the mixture's shares and kicks. `places` is 1 for each step that may be kicked.
  void update(RowMixture& mixture, const Vector& places, const Control& control) const;

  void forget_kicks() { kicks_.clear(); }

  double ess = 0;  // of all the draws so far, and the unit of the sums below

 private:
  struct KickSums {
    Vector by_place, firsts, seconds;
  };

  double guided_ = 0;
  std::map<int, KickSums> kicks_;  // by twice their kinds, and one more if they repeat
};

// Adds a plain kick of each kind that has a share, which it takes from the other parts.
void add_kicks(RowMixture& mixture, const Vector& shares, const Vector& places);

// Makes room for a pilot to try the guides, the `hints`, and plain kicks in the proportions of
// `explored`.
void add_trials(RowMixture& mixture, const std::vector<Kick>& hints, const Vector& explored,
                const Vector& places);

}  // namespace ipf
