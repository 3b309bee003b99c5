// Backward simulation by Metropolis-Hastings moves: each path is offered other parents, and a
// bridge joins it to them.
//
// Most offers are hopeless, and solving a bridge to find that out is dear. So each must first pass
// a test on a rough density, which the second test then corrects (Christen and Fox 2005).
#pragma once

#include <vector>

#include "methods/smoother/shooter.h"

namespace ipf {

class Rejoiner {
 public:
  // `last` has the paths' weights.
  Rejoiner(const Problem& problem, std::vector<Generation>& rows, const Cloud& last,
           Workers& workers);

  // `row` has a column for each path, and the row before must still have one for each particle.
  void change_parents(int row);

 private:
  struct Offer {
    Shot present, proposed, reversed;
    int parent = 0;
    double threshold = 0;  // that the proposed log density must pass
  };

  std::vector<int> draw_candidates(Stream& stream);
  double rough_density(int particle, const Vector& target) const;
  bool passes_screen(Offer& offer, Stream& stream) const;
  int try_offers(Shots shots);

  std::vector<Generation>& rows_;
  const Cloud& last_;
  const bool is_linear_;
  BridgePlanner planner_;
  Shooter shooter_;
  Bridge bridge_;
  std::vector<Offer> offers_;       // for each path
  std::vector<Shot> forecasts_;     // without noise, from each old or offered parent
  std::vector<Shot*> forecast_of_;  // each particle
};

}  // namespace ipf
