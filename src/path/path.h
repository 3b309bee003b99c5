// A path of the model over a window of rows, and the Gaussian guide that is built around one.
#pragma once

#include <optional>
#include <vector>

#include "base/gaussian.h"
#include "model/problem.h"
#include "path/log_scale.h"

namespace ipf {

// Minus the log-likelihood of the data ahead, as constant + slope . d + d' curvature d / 2 in a
// deviation d from the reference path.
struct Quadratic {
  static Quadratic zero(const int states) {
    return {Matrix::Zero(states, states), Vector::Zero(states)};
  }
  // Expands it about the deviation `by` instead.
  void shift(const Vector& by);
  // out -= its value at each lane of `states`, less `centre`. The deviations are left in `work`,
  // which may be `states`.
  void subtract_from(double* out, const double* states, const double* centre, double* work,
                     int lanes) const;

  Matrix curvature;
  Vector slope;
  double constant = 0;
  // The most that it is believed to fall below `constant`. Far from the path, an indefinite or
  // linear direction would otherwise make a stray particle look best of all.
  double greatest_decrease = kInf;
  Matrix root{};  // of the curvature, if that is rooted; otherwise it has no rows
};

// Such a quadratic in the state at the end of a window, to stand for whatever lies beyond.
struct CostToGo {
  Quadratic at(const double* state) const;  // the same function, expanded about `state`

  Vector centre;
  Quadratic cost;
};

// The unknowns are the noises, which also serves states that have none or share one. The path
// starts from start.at(z), and its cost is
//   F = (|z|^2 + |u|^2) / 2 - log p(the window's data | states) + any cost-to-go.
struct Path {
  void shape(const Problem& problem, Window rows);

  int length() const { return offsets.back(); }
  // The position of the first step that leads to `row`; for window.end, the length.
  int offset(const int row) const { return offsets[row - window.first]; }
  int position(const Step step) const { return offset(step.row) + step.place; }

  Window window;
  std::vector<int> offsets;
  Vector z;
  Matrix noise;   // a column for each step
  Matrix states;  // the start, and then a column for each step
  double cost = kInf;
  const CostToGo* cost_to_go = nullptr;
  // A stand-in for a jump or a kink at which the descent has stalled. It shapes the guide, but is
  // no part of the cost.
  std::optional<CostToGo> wall;
};

// Given a reference draw xi, a step from x takes the noise
//   u = reference u + L^-T (xi - descent - gain' d),
// where d is how far the step would land from the reference path with the reference noise. As d
// uses the true drift, this is not a linear map of xi, but it is triangular: its log Jacobian is
// the sum of -log det L.
template <class Number>
struct FeedbackIn {
  template <class Dense>
  using View = Eigen::Map<std::conditional_t<std::is_const_v<Number>, const Dense, Dense>>;

  static std::size_t size(const std::size_t states, const std::size_t noises) {
    return 1 + noises * (2 + states + noises);
  }
  FeedbackIn(Number* at, const Eigen::Index states, const Eigen::Index noises)
      : log_det(*at),
        descent(at + 1, noises),
        offset(at + 1 + noises, noises),
        gain(at + 1 + 2 * noises, states, noises),
        lower(at + 1 + (2 + states) * noises, noises, noises) {}
  int noise_count() const { return static_cast<int>(offset.size()); }

  Number& log_det;
  View<Vector> descent;
  View<Vector> offset;  // gathers what the particles share: L' u + gain' landing = xi + offset
  View<Matrix> gain, lower;
};
using Feedback = FeedbackIn<const double>;

struct Guide {
  void shape(const Problem& problem);

  Feedback feedback(const int position) const {
    return {store.data() + slots[position].start, path.states.rows(), slots[position].noises};
  }
  FeedbackIn<double> edit(const int position) {
    return {store.data() + slots[position].start, path.states.rows(), slots[position].noises};
  }
  // In the landing deviation d of the first step that leads to `row`.
  const Quadratic& outlook(const int row) const { return outlooks[row - path.window.first]; }
  // Once, after a descent. The evidence counts on the predicted decrease of a full step, which is
  // to be believed only near a minimum.
  void discount_unconverged() { log_evidence -= converged ? 0 : decrement; }

  Path path;
  LogScale log_scale;  // of the landing deviations; set before the guide's last sweep
  std::vector<Quadratic> outlooks;
  CostToGo whole;  // the cost of the whole window in its starting state, unless that is fixed
  // The start is drawn as z = path.z + L^-T (xi - descent).
  Matrix start_lower;
  Vector start_descent;
  double decrement = 0;     // the predicted decrease in cost of a full step
  double log_evidence = 0;  // Laplace's approximation to the window's likelihood
  bool converged = false;

 private:
  struct Slot {
    std::size_t start;
    int noises;
  };

  std::vector<Slot> slots;  // of each step's feedback
  std::vector<double> store;
};

}  // namespace ipf
