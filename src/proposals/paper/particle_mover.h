// Moves a block with a named map: one solve for each particle. Each thread needs its own.
#pragma once

#include <map>
#include <memory>
#include <string>

#include "sampling/map.h"
#include "sampling/path_objective.h"
#include "smc/proposal.h"

namespace ipf {

using MapOptions = std::map<std::string, double>;

struct MapChoice {
  MapKind kind;
  MapOptions options;
};

// Counts of particles, which add up to the same whatever thread took which block.
struct Tally {
  double solves = 0, iterations = 0, unsolved = 0, violations = 0, out_of_reach = 0;
};

std::unique_ptr<Map> make_path_map(const MapChoice& map, PathObjective& objective);

class ParticleMover {
 public:
  ParticleMover(const MapChoice& map, const Problem& problem, Workers& workers);

  void move(const Move& move, const CostToGo* cost_to_go);

  Tally tally;

 private:
  bool place(const Block& block, int lane);
  double solve(Map& map, const Verdict& verdict);
  void take_steps(const Move& move);

  Workers& workers_;
  PathObjective objective_;
  // Where F is quadratic, every map but the trace map is the Gaussian at the minimum.
  const std::unique_ptr<Map> map_, quadratic_map_;
  Stepper stepper_;
  LaneMatrix noise_;
  Vector state_, reference_, position_;
};

}  // namespace ipf
