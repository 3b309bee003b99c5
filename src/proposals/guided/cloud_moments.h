// The Gaussian that proposals plan for.
#pragma once

#include "base/control.h"
#include "base/gaussian.h"
#include "smc/cloud.h"

namespace ipf {

// Roughly where the cloud is, from some of its particles. Weights that are too uneven to give a
// covariance are tempered, so this can be wider than the distribution that they stand for.
Gaussian fit_gaussian(const Cloud& cloud, const Control& control);

}  // namespace ipf
