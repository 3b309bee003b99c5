// A search for the modes of exp(-F), from many starts at many distances.
#pragma once

#include <vector>

#include "sampling/map.h"

namespace ipf {

// A location and a scale matrix lower * lower'.
struct Ellipsoid {
  // The square of the Mahalanobis distance. `work` is scratch space.
  double distance(const Vector& x, Vector& work) const;

  Vector centre;
  Matrix lower;
};

struct Mode {
  Ellipsoid extent;
  double log_mass;  // roughly
};

struct ModeSearch {
  std::vector<Mode> found;  // the heaviest first, and none that is negligible
  bool improper = false;    // from one of them, F does not rise in some direction
  bool crowded = false;     // there were too many to keep
};

ModeSearch search_for_modes(Objective& objective, Stream& stream);

}  // namespace ipf
