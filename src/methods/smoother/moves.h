// Two Metropolis-Hastings moves on a whole path. Both leave the smoothing distribution unchanged.
#pragma once

#include <vector>

#include "base/stream.h"
#include "methods/smoother/junction.h"

namespace ipf {

// Each thread needs its own.
class PathMover {
 public:
  PathMover(const Problem& problem, std::vector<Generation>& rows)
      : shooter(problem), rows_(rows), linear_(problem.derivatives().linear_dynamics) {}

  // Backward simulation: offers a path another parent in the row before the bridge, which must
  // still have a column for each particle. `candidate` was drawn by its chance in resampling.
  bool rejoin(Junction& junction, int path, int candidate, Stream& stream);
  // They fill in the junction.
  void forecast(Junction& junction, int particle);
  void keep_end(Junction& junction, int path);

  // The paper's backward sampling: draws the state at the bridge's first row again, given its
  // neighbours and its data. `draws` is standard normal, one for each free direction.
  bool redraw(const Bridge& bridge, int path, const Vector& draws, double uniform);

  Shooter shooter;

 private:
  bool find_mode(const Bridge& bridge, const double* start);
  bool complete(const Bridge& bridge, const double* start, const Vector& free, Vector& noise);
  void set_coordinates(const Bridge& bridge, const Vector& coordinates, Vector& noise) const;

  std::vector<Generation>& rows_;
  const bool linear_;
  Vector current_, proposed_, check_, target_;
  // The noises without their part in the directions, the coordinates of the mode in those, the
  // pins' slopes in the free ones, and a factor of the Hessian in them.
  Vector rest_, mode_;
  Matrix pin_slopes_, lower_;
};

}  // namespace ipf
