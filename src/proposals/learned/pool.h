// A pilot's draws for one row, and the block of points that it keeps of them.
#pragma once

#include <vector>

#include "proposals/learned/regression.h"
#include "smc/cloud.h"

namespace ipf {

// A weighted sample of the filtering distribution, which also covers what is improbable there.
struct PilotPoints {
  LaneMatrix states;
  Lanes log_weight;  // of shares that add up to 1
};

struct Pool {
  Pool() = default;
  explicit Pool(const Cloud& cloud);

  void clear();
  // Each block takes one call of both.
  LaneMatrix& add_states();
  void add_weights(const double* filtering, const double* smoothing, const double* flat);

  PilotPoints thin(Stream& stream) const;

  int count = 0;  // of blocks
  std::vector<LaneMatrix> states;
  // Log-weights: given the data so far, with the look-ahead too, and the same under a flattened
  // model in which whatever was proposed is as likely as anything else.
  std::vector<double> filtered, smoothed, flattened;
};

}  // namespace ipf
