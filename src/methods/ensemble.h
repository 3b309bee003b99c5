// The ensemble Kalman filter with perturbed observations, as a proposal. Its members keep equal
// weights, each of which is multiplied by the Gaussian approximation of a row's likelihood.
#pragma once

#include <memory>

#include "smc/proposal.h"

namespace ipf {

// It must run with a lag of 0 and without resampling.
std::unique_ptr<Proposal> make_ensemble(const Model& model, const Schedule& schedule,
                                        Workers& workers);

}  // namespace ipf
