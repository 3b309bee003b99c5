// A renewal can put a particle off the attractor, where the dynamics run off to infinity. The data
// may not object to it, and with any weight at all it would then take the mean along.
#pragma once

#include <vector>

#include "methods/ensemble/members.h"

namespace ipf {

// For each state, the particles with weight that have its least and its greatest value.
struct Extremes {
  explicit Extremes(const Cloud& cloud);

  std::vector<int> lowest, highest;
  Eigen::ArrayXd widths;
};

// Drops the particles that would overflow if the row that the cloud has just taken came again and
// again. They are the renewal's doing, unless they are the majority. `start` is from before the
// row.
void drop_runaways(Cloud& cloud, const Extremes& start, const Control& control, Members& probes);

}  // namespace ipf
