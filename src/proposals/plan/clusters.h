// The mixture of Gaussians that stands for a cloud, from some of its particles.
#pragma once

#include <vector>

#include "base/control.h"
#include "base/gaussian.h"
#include "smc/cloud.h"

namespace ipf {

struct Component {
  Gaussian state;
  double log_mass = 0;
  double surprise = 0;   // the running sum of Misfit::surprise() on the way here, held above 0
  bool is_half = false;  // of a fork, and not yet part of a row with several modes
};

// At most `most` clusters, by falling mass. Weights that are too uneven to give a covariance are
// tempered, so a cluster can be wider than the distribution that it stands for.
std::vector<Component> find_clusters(const Cloud& cloud, int most, const Control& control);

// The Gaussian with the moments of them all, of which the first is the heaviest.
Gaussian pool(const std::vector<Component>& components);

}  // namespace ipf
