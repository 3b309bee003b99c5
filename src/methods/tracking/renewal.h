// Draws a cloud again from a smooth density that is fitted to it, so that clones part.
#pragma once

#include "smc/cloud.h"

#include "base/control.h"
#include "base/workers.h"

namespace ipf {

// The density has a Gaussian kernel on each particle (Musso, Oudjane and Le Gland 2001), with
// Silverman's bandwidth, and shrunk towards the mean (Liu and West 2001). A kernel as wide as a
// curved cloud would put particles off the attractor, so the cloud is first cut into groups for as
// long as two Gaussians fit one clearly better. The new particles have equal weights. Each group
// keeps its mean and the shape of its covariance, so any linear relation between the states holds.
void renew(Cloud& cloud, const Control& control, Stream& stream, Workers& workers);

}  // namespace ipf
