// Weighted moments and quantiles of a cloud.
#pragma once

#include <array>

#include "smc/cloud.h"

namespace ipf {

struct StateSummary {
  double mean, sd, lower, upper;
};

// `lower` and `upper` are the smallest values whose cumulative weights reach (1 -+ level) / 2.
StateSummary summarise(const Cloud& cloud, int state, double level);

// The weighted means of a state's distance from `centre`, and of its square.
std::array<double, 2> moments_about(const Cloud& cloud, int state, double centre);

}  // namespace ipf
