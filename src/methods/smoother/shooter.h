// Takes many paths along one bridge, a block of them at a time. Derivatives are differences between
// whole blocks, so that the user's own code is called once a step for each block.
#pragma once

#include <algorithm>
#include <vector>

#include "methods/smoother/bridge.h"
#include "methods/smoother/history.h"
#include "smc/stepper.h"

namespace ipf {

// One way along a bridge.
struct Shot {
  // Takes the noises that a path has now, and starts from a column of the row before.
  void read(const Bridge& bridge, const std::vector<Generation>& rows, int number, int parent);
  // Takes those of another shot.
  void aim(const Shot& other, const double* from, const Vector& to);
  auto inverse() const { return system.middleCols(system.rows(), system.rows()); }
  // To first order, the change in the pins that reaches the target.
  Vector pin_changes(const Bridge& bridge) const;

  int path = 0;
  const double* start = nullptr;
  Vector noise, target;

  // What a Shooter finds: the states after the free steps and after all of them, the derivatives
  // of the first in the free directions, and [. T^-1 T^-1 F], where F has those of the pinned
  // states.
  Vector middle, end;
  Matrix middle_slopes, system;
  double log_det = 0, log_density = 0;
  // Of Newton's method.
  double last_miss = 0;
  int jacobians = 0;
};

using Shots = std::vector<Shot*>;

template <class Test>
void keep_if(Shots& shots, const Test& test) {
  shots.erase(std::remove_if(shots.begin(), shots.end(), [&](Shot* shot) { return !test(*shot); }),
              shots.end());
}

// A move is reversible only if Newton's method would also find the way back.
inline bool same_root(const Vector& a, const Vector& b) { return (a - b).squaredNorm() < 1e-8; }

class Shooter {
 public:
  Shooter(const Problem& problem, Workers& workers);

  // Finds all of a Shot's results.
  void differentiate(const Bridge& bridge, const Shots& shots);
  // Solves for the pins by Newton's method, and returns the shots that reach their targets.
  Shots shoot(const Bridge& bridge, Shots shots);
  // Makes the shots part of their paths. Their ends have not moved.
  void write(const Bridge& bridge, const Shots& shots, std::vector<Generation>& rows);

 private:
  struct Batch {
    Stepper stepper;
    LaneMatrix starts, current, next, moved, log_density, noise{};
    Shots shots{};
  };

  template <class Body>
  void for_each_batch(const Bridge& bridge, const Shots& shots, const Body& body);
  template <class Visit>
  void follow(const Bridge& bridge, Batch& batch, int direction, const Visit& visit) const;
  void trace(const Bridge& bridge, Batch& batch, bool weighs) const;

  const Problem problem_;
  Workers& workers_;
  std::vector<Batch> batches_;  // for each thread
};

}  // namespace ipf
