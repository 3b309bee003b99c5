// What the offers of another parent share at one row. Most of them are hopeless, and solving a
// bridge to find that out is dear. So each must first pass a Metropolis test on a rough density,
// which the second test then corrects (Christen and Fox 2005).
#pragma once

#include "methods/smoother/bridge.h"

namespace ipf {

class Junction {
 public:
  Junction(Bridge planned, int particles, int paths, int states);

  // They must be called for each parent, old or offered, and each path, ahead of any offer.
  void forecast(int particle, const double* start, Shooter& shooter);
  void keep_end(int path, const double* start, const Vector& noise, Shooter& shooter);

  // The log density of a path's end from that particle, but for a constant. It is linearised about
  // the bridge without noise, and has a Student's tails in case that is poor.
  double rough_density(int particle, int path) const;

  const Bridge bridge;
  Matrix ends;       // of each path's bridge, which no move changes
  Vector densities;  // Shooter::log_density() of each path's bridge, or NaN until it is needed

 private:
  // For each particle: where the pinned states end without noise, the inverse of their Jacobian in
  // the pins, and its log determinant.
  Matrix centres_, inverses_;
  Vector log_dets_;
};

}  // namespace ipf
