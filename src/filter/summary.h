// Weighted moments and quantiles of a cloud.
#pragma once

#include "filter/cloud.h"
#include "linalg/dense.h"

namespace ipf {

struct StateSummary {
  double mean, sd, lower, upper;
};

// `lower` and `upper` are the smallest values whose cumulative weights reach (1 -+ level) / 2.
StateSummary summarise(const Cloud& cloud, int state, double level);

// Roughly where the cloud is, from some of its particles. Weights that are too uneven to give a
// covariance are tempered, so this can be wider than the distribution that they stand for.
Gaussian fit_gaussian(const Cloud& cloud);

}  // namespace ipf
