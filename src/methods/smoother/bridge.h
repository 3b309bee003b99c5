// A bridge: a part of a path between fixed ends.
//
// If some states have no noise of their own, one step cannot join two given points, so the noises
// of several are adjusted together. They move only along a few fixed orthonormal directions: the
// pins, which are solved for so that the bridge keeps its end, and any free ones. With T for the
// end's Jacobian in the pins, the density of the rest given both ends is
//   p(noises) p(data within) / |det T|.
#pragma once

#include <vector>

#include "path/linearisation.h"

namespace ipf {

struct Bridge {
  int pin_count() const { return static_cast<int>(pinned.size()); }
  int free_count() const { return static_cast<int>(directions.rows()) - pin_count(); }
  int row() const { return steps.front().row; }

  std::vector<Step> steps;  // from the first that leads to a row
  int free_steps = 0;       // the free directions lie in these, and the pins in the rest
  Matrix directions;        // a row for each pin and then each free direction
  std::vector<int> pinned;  // the states that the pins fix; the others must follow by themselves
  Vector sds;               // that the pins' noise gives each state at the end
};

// Chooses a bridge's steps and directions, from the model linearised along one path without noise.
class BridgePlanner {
 public:
  explicit BridgePlanner(const Problem& problem) : problem_(problem), local_(problem) {}

  // A bridge from the start of `row` that can join a path to a new start about `spread` away. A
  // short one ends with the first row at which noise has reached all that it can.
  Bridge join(int row, const Vector& start, Matrix spread, bool is_short);
  // One that can move the state at `row`, and keep the path from the next row on if it can.
  Bridge redraw(int row, const Vector& start);

 private:
  void begin(int row, const Vector& start);
  bool extend();
  Gaussian carried(const Matrix& covariance) const;
  Gaussian own_noise() const { return carried(product(jacobian_, jacobian_.transpose())); }
  Matrix basis(const Gaussian& noise) const;
  Bridge finish(const Matrix& free);

  const Problem problem_;
  Linearisation local_;
  Bridge bridge_;
  int row_ = 0, place_ = 0;  // of the next step
  Vector state_;
  Matrix jacobian_;  // of that state, in the noises of the steps so far
};

}  // namespace ipf
