// A bridge: a part of a path between fixed ends.
//
// If some states have no noise of their own, one step cannot join two given points, so the noises
// of several are adjusted together. They move only along a few fixed orthonormal directions: the
// pins, which are solved for so that the bridge keeps its end, and any free ones. With T for the
// end's Jacobian in the pins, the density of the rest given both ends is
//   p(noises) p(data within) / |det T|.
#pragma once

#include <vector>

#include "methods/smoother/history.h"
#include "path/linearisation.h"

namespace ipf {

struct Bridge {
  int pin_count() const { return static_cast<int>(pinned.size()); }
  int free_count() const { return static_cast<int>(directions.rows()) - pin_count(); }

  std::vector<Step> steps;  // from the first that leads to a row
  int free_steps = 0;       // the free directions lie in these, and the pins in the rest
  Matrix directions;        // a row for each pin and then each free direction
  std::vector<int> pinned;  // the states that the pins fix; the others must follow by themselves
  Vector reach;             // how far the pins' noise would move each state at the end
};

// Each thread needs its own.
class Shooter {
 public:
  explicit Shooter(const Problem& problem) : problem_(problem), local_(problem) {}

  // A bridge from the start of `row` that can join a path to a new start about `spread` away. A
  // short one ends with the first row at which noise has reached all that it can.
  Bridge plan_join(int row, const Vector& start, Matrix spread, bool is_short);
  // One that can move the state at `row`, and keep the path from the next row on if it can.
  Bridge plan_redraw(int row, const Vector& start);

  void read(const Bridge& bridge, const std::vector<Generation>& rows, int path,
            Vector& noise) const;
  // Stores the last trace, but for its end, which has not moved.
  void write(const Bridge& bridge, const Vector& noise, int path,
             std::vector<Generation>& rows) const;

  // Follows the bridge. The rest is about the last trace.
  void trace(const Bridge& bridge, const double* start, const Vector& noise);
  Vector end() const { return states_.col(states_.cols() - 1); }
  double log_density(const Bridge& bridge, const Vector& noise);
  // Finds the derivatives in the directions, which take several times as long. The next three need
  // them.
  void differentiate(const Bridge& bridge, const Vector& noise);
  // To first order, the change in the pins that reaches `target`, in the first column, and their
  // derivatives in the free directions, in the others.
  const Matrix& pin_changes(const Bridge& bridge, const Vector& target);
  // Writes the inverse of T by columns, and returns log |det T|.
  double invert_pins(const Bridge& bridge, double* inverse);
  // The cost of the data at the end of the free steps, expanded in the free directions.
  Quadratic data_cost(const Bridge& bridge);

  // Solves for the pins by Newton's method, which keeps its derivatives while they serve. False if
  // it does not reach `target`.
  bool shoot(const Bridge& bridge, const double* start, const Vector& target, Vector& noise);

 private:
  bool ends_row(Step step) const { return step.place + 1 == problem_.schedule.length(step.row); }
  Gaussian carried(const Matrix& covariance) const;
  bool extend(Bridge& bridge, int first_row, Vector& state);
  Matrix noise_jacobian(const Bridge& bridge, int first, int end);
  void choose_directions(Bridge& bridge, const Vector& start);
  double factor_pins(const Bridge& bridge);

  const Problem problem_;
  Linearisation local_;
  Matrix states_, tangent_, next_tangent_, middle_tangent_, system_, changes_;
};

}  // namespace ipf
