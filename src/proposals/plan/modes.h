// Finds the ways in which a row's data can be reached: the minima of the path's cost.
#pragma once

#include <vector>

#include "path/solver.h"
#include "path/structure.h"
#include "proposals/plan/pilot.h"

namespace ipf {

// A local search only descends from the noiseless path. A brief one stops at the first round that
// finds nothing.
enum class Thoroughness : std::uint8_t { local, brief, full };

// By falling evidence, and empty if none was found. It searches beyond the one descent only if the
// row's `nonlinearity`, or the pilot, shows that there may be more.
std::vector<Guide> find_modes(const Problem& problem, int row, const Gaussian& start,
                              double nonlinearity, Thoroughness thoroughness, PathSolver& solver,
                              Pilot& pilot, Stream& stream);

}  // namespace ipf
