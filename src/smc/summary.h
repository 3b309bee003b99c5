// Weighted moments and quantiles of a cloud.
#pragma once

#include <array>
#include <vector>

#include "smc/cloud.h"

namespace ipf {

// The mean, the sd, and for each probability the smallest value whose cumulative weight reaches it.
std::vector<double> summarise(const Cloud& cloud, int state,
                              const std::vector<double>& probabilities);

// The weighted means of a state's distance from `centre`, and of its square.
std::array<double, 2> moments_about(const Cloud& cloud, int state, double centre);

}  // namespace ipf
