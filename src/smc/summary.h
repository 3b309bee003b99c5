// Weighted moments and quantiles of a cloud.
#pragma once

#include "smc/cloud.h"

namespace ipf {

struct StateSummary {
  double mean, sd, lower, upper;
};

// `lower` and `upper` are the smallest values whose cumulative weights reach (1 -+ level) / 2.
StateSummary summarise(const Cloud& cloud, int state, double level);

}  // namespace ipf
