// Finds the ways in which a row's data can be reached: the minima of the path's cost.
#pragma once

#include <vector>

#include "path/solver.h"
#include "path/structure.h"
#include "proposals/adaptive/pilot.h"

namespace ipf {

struct Modes {
  std::vector<Guide> guides;  // by falling evidence; empty if none is worth having, or was found
  double nonlinearity = 0;    // of the dynamics without a guide
  int blind_tries = 1;        // for each particle, if it is to follow the dynamics alone

  bool has_one_way(const Control& control) const;
};

// The evidence of an unfinished descent is taken without the fall in cost that it still counts on.
// Returns the guide's place.
std::size_t insert_by_evidence(Guide guide, std::vector<Guide>& guides);

// A local one only descends from the noiseless path. A brief search stops after one round. It suits
// a row that will be searched again later.
enum class Thoroughness : std::uint8_t { local, brief, full };

// One solve from the noiseless path, and a search only if the pilot shows that there may be more.
Modes find_modes(const Problem& problem, int row, const Gaussian& start, Seed seed,
                 PathSolver& solver, Pilot& pilot, Thoroughness thoroughness = Thoroughness::full);

}  // namespace ipf
