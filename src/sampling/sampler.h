// Weighted draws from one exp(-F).
#pragma once

#include <cstddef>
#include <vector>

#include "sampling/density.h"
#include "sampling/map.h"

namespace ipf {

struct SampleColumns {
  std::vector<double*> variables;
  double* log_weight;
  std::ptrdiff_t length;
};

struct SampleCounts {
  double unsolved = 0, undefined = 0;
};

// The map has been fitted, to `target` or to a substitute for it.
SampleCounts draw_sample(Map& map, Density& target, Seed seed, const SampleColumns& out,
                         Workers& workers);

// The share of the target's mass that Algorithm B, run on `substitute`, all but never reaches. It
// is judged along the axes through the target's minimum, and is 0 if the target does not separate.
double share_out_of_reach(Density& target, Density& substitute, Stream& stream);

// The points that cut a scalar exp(-F) into `bins` parts of equal mass. Empty if it has no finite
// integral above 0.
std::vector<double> equal_mass_breaks(Density& density, double scale, int bins);

}  // namespace ipf
