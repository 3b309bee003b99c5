// The ensemble Kalman filter with perturbed observations (Burgers, van Leeuwen and Evensen 1998).
// Its members keep equal weights, and its likelihood is a Gaussian approximation.
#pragma once

#include <memory>

#include "smc/filter.h"

namespace ipf {

std::unique_ptr<Filter> make_ensemble(const Problem& problem, Workers& workers);

}  // namespace ipf
