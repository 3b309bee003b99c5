#include "methods/smoother/moves.h"

#include <cmath>

namespace ipf {
namespace {

// A move is reversible only if Newton's method would also find the way back.
bool same_root(const Vector& a, const Vector& b) { return (a - b).squaredNorm() < 1e-8; }

}  // namespace

void PathMover::forecast(Junction& junction, const int particle) {
  const int row = junction.bridge.steps.front().row;
  junction.forecast(particle, rows_[row - 1].states.col(particle).data(), shooter);
}

void PathMover::keep_end(Junction& junction, const int path) {
  const int row = junction.bridge.steps.front().row;
  shooter.read(junction.bridge, rows_, path, current_);
  junction.keep_end(path, rows_[row - 1].states.col(rows_[row].parents[path]).data(), current_,
                    shooter);
}

bool PathMover::rejoin(Junction& junction, const int path, const int candidate, Stream& stream) {
  const Bridge& bridge = junction.bridge;
  const int row = bridge.steps.front().row;
  const Generation& before = rows_[row - 1];
  int& parent = rows_[row].parents[path];
  const double rough_gain =
      junction.rough_density(candidate, path) - junction.rough_density(parent, path);
  const double weight_gain = before.log_weight[candidate] - before.log_weight[parent];
  if (!(std::exp(rough_gain + weight_gain) * before.chance[parent] >
        stream.uniform() * before.chance[candidate]))
    return false;

  const double *old_start = before.states.col(parent).data(),
               *new_start = before.states.col(candidate).data();
  shooter.read(bridge, rows_, path, current_);
  if (std::isnan(junction.densities[path])) {
    shooter.trace(bridge, old_start, current_);
    junction.densities[path] = shooter.log_density(bridge, current_);
  }
  target_ = junction.ends.col(path);
  proposed_ = current_;
  if (!shooter.shoot(bridge, new_start, target_, proposed_)) return false;
  const double density = shooter.log_density(bridge, proposed_);
  if (!(density - junction.densities[path] - rough_gain > std::log(stream.uniform()))) return false;
  if (!linear_ && bridge.steps.size() > 1) {
    check_ = proposed_;
    if (!shooter.shoot(bridge, old_start, target_, check_) || !same_root(check_, current_))
      return false;
    shooter.trace(bridge, new_start, proposed_);
  }
  shooter.write(bridge, proposed_, path, rows_);
  parent = candidate;
  junction.densities[path] = density;
  return true;
}

void PathMover::set_coordinates(const Bridge& bridge, const Vector& coordinates,
                                Vector& noise) const {
  noise = rest_ + bridge.directions.transpose().lazyProduct(coordinates);
}

// Gauss-Newton on the free coordinates p and the pins together, for the cost
// (|p|^2 + |pins|^2) / 2 - log p(data). It starts from 0, so the result owes nothing to the present
// position, and it need not converge for the move to be exact.
bool PathMover::find_mode(const Bridge& bridge, const double* start) {
  constexpr int kMostIterations = 12;
  const int pins = bridge.pin_count(), free = bridge.free_count();
  const double longest_step = 3 * std::sqrt(free);
  mode_.setZero(pins + free);
  for (int iteration = 0; iteration < kMostIterations; ++iteration) {
    set_coordinates(bridge, mode_, proposed_);
    shooter.trace(bridge, start, proposed_);
    shooter.differentiate(bridge, proposed_);
    const Matrix& changes = shooter.pin_changes(bridge, target_);
    mode_.head(pins) += changes.col(0);
    pin_slopes_ = changes.rightCols(free);
    Quadratic cost = shooter.data_cost(bridge);
    lower_ = cost.curvature + pin_slopes_.transpose().lazyProduct(pin_slopes_);
    lower_.diagonal().array() += 1;
    if (!cholesky(view(lower_))) return false;
    Vector& step = cost.slope;
    step += mode_.tail(free) + pin_slopes_.transpose().lazyProduct(mode_.head(pins));
    solve_lower(const_view(lower_), step.data());
    const double promise = step.squaredNorm();
    solve_upper(const_view(lower_), step.data());
    step *= -std::min(1.0, longest_step / step.norm());
    mode_.tail(free) += step;
    mode_.head(pins) += pin_slopes_.lazyProduct(step);
    if (promise < 0.01) break;
  }
  return mode_.allFinite();
}

// The noises with these free coordinates that keep the bridge's end.
bool PathMover::complete(const Bridge& bridge, const double* start, const Vector& free,
                         Vector& noise) {
  Vector coordinates = mode_;
  coordinates.head(bridge.pin_count()) += pin_slopes_.lazyProduct(free - mode_.tail(free.size()));
  coordinates.tail(free.size()) = free;
  set_coordinates(bridge, coordinates, noise);
  return shooter.shoot(bridge, start, target_, noise);
}

// The map is p = mode + L^-T xi, and the test compares implicit weights, -F + |xi|^2 / 2. The
// present position's xi comes from the inverse map. Where F is quadratic the weights are equal.
bool PathMover::redraw(const Bridge& bridge, const int path, const Vector& draws,
                       const double uniform) {
  const int row = bridge.steps.front().row, free = bridge.free_count();
  const double* start = rows_[std::max(row - 1, 0)].states.col(path).data();  // unused for row 0
  shooter.read(bridge, rows_, path, current_);
  shooter.trace(bridge, start, current_);
  target_ = shooter.end();
  double bar = shooter.log_density(bridge, current_) + std::log(uniform);
  const Vector present = bridge.directions.lazyProduct(current_);
  rest_ = current_ - bridge.directions.transpose().lazyProduct(present);
  if (!find_mode(bridge, start)) return false;
  if (!complete(bridge, start, present.tail(free), check_) || !same_root(check_, current_))
    return false;

  const Vector offset = present.tail(free) - mode_.tail(free);
  for (int j = 0; j < free; ++j) {
    const double draw = lower_.col(j).tail(free - j).dot(offset.tail(free - j));
    bar += draw * draw / 2;
  }
  Vector position = draws;
  solve_upper(const_view(lower_), position.data());
  if (!complete(bridge, start, position + mode_.tail(free), proposed_)) return false;
  if (!(shooter.log_density(bridge, proposed_) + draws.squaredNorm() / 2 > bar)) return false;
  shooter.write(bridge, proposed_, path, rows_);
  return true;
}

}  // namespace ipf
