#include "methods/smoother/bridge.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/lu.h"

namespace ipf {
namespace {

constexpr std::size_t kLongestJoin = 32;

Gaussian centred(const Matrix& covariance) { return {Vector::Zero(covariance.rows()), covariance}; }

double log_volume(const Gaussian& gaussian) {
  double sum = 0;
  for (int j = 0; j < gaussian.rank(); ++j) sum += std::log(gaussian.root(gaussian.pivots[j], j));
  return sum;
}

// Orthonormal rows that span those of `jacobian`, and which of its rows are independent.
Matrix row_basis(const Matrix& jacobian, std::vector<int>& independent) {
  const Gaussian spread = centred(product(jacobian, jacobian.transpose()));
  independent = spread.pivots;
  Matrix lower(spread.rank(), spread.rank()), basis(spread.rank(), jacobian.cols());
  for (int j = 0; j < spread.rank(); ++j) {
    lower.row(j) = spread.root.row(independent[j]);
    basis.row(j) = jacobian.row(independent[j]);
  }
  for (Eigen::Index k = 0; k < basis.cols(); ++k)
    solve_lower(const_view(lower), basis.col(k).data());
  return basis;
}

}  // namespace

Gaussian Shooter::carried(const Matrix& covariance) const {
  return centred(
      covariance.topLeftCorner(problem_.model.carried_count, problem_.model.carried_count));
}

// Adds a step, and takes it from `state` without noise, leaving its Jacobians in `local_`.
bool Shooter::extend(Bridge& bridge, const int first_row, Vector& state) {
  int row = first_row, place = 0;
  if (!bridge.steps.empty()) {
    const Step last = bridge.steps.back();
    row = last.row + (ends_row(last) ? 1 : 0);
    place = ends_row(last) ? 0 : last.place + 1;
  }
  if (row == problem_.schedule.row_count()) return false;
  const Step step = problem_.schedule.step_at(row, place);
  bridge.steps.push_back(step);
  const Vector quiet = Vector::Zero(problem_.model.most_noises), from = state;
  local_.select(step);
  local_.differentiate(from.data(), quiet.data());
  local_.advance(from.data(), quiet.data(), state.data());
  return true;
}

// It grows until its own noise is about as wide as what the spread at its start has become.
Bridge Shooter::plan_join(const int row, const Vector& start, Matrix spread, const bool is_short) {
  constexpr double kCloseEnough = 0.4;  // in log volume
  Bridge bridge;
  Vector state = start;
  Matrix own = Matrix::Zero(spread.rows(), spread.cols());
  for (int rank = -1; bridge.steps.size() < kLongestJoin && extend(bridge, row, state);) {
    local_.propagate(own);
    local_.propagate(spread);
    const Gaussian narrow = carried(own), wide = carried(spread);
    const bool complete = narrow.rank() == wide.rank() || narrow.rank() == rank;
    const bool far_enough = log_volume(wide) - log_volume(narrow) < kCloseEnough ||
                            (ends_row(bridge.steps.back()) && is_short);
    if (complete && far_enough) break;
    rank = narrow.rank();
  }
  choose_directions(bridge, start);
  return bridge;
}

Bridge Shooter::plan_redraw(const int row, const Vector& start) {
  Bridge bridge;
  Vector state = start;
  bridge.free_steps = problem_.schedule.length(row);
  for (int k = 0; k < bridge.free_steps; ++k) extend(bridge, row, state);
  Matrix own = Matrix::Zero(state.size(), state.size());
  for (int rank = -1; extend(bridge, row, state);) {
    local_.propagate(own);
    if (!ends_row(bridge.steps.back())) continue;
    const int previous = std::exchange(rank, carried(own).rank());
    if (rank == problem_.model.carried_count || rank <= previous) break;
  }
  choose_directions(bridge, start);
  return bridge;
}

// Of the traced state after the steps before `end`, in the noises of those from `first` on.
Matrix Shooter::noise_jacobian(const Bridge& bridge, const int first, const int end) {
  const int states = problem_.model.state_count;
  const Eigen::Index noises = problem_.model.most_noises;
  const Vector quiet = Vector::Zero(noises);
  Matrix jacobian = Matrix::Zero(states, noises * static_cast<Eigen::Index>(bridge.steps.size()));
  Matrix onward = Matrix::Identity(states, states), earlier;
  for (int k = end - 1; k >= first; --k) {
    local_.select(bridge.steps[k]);
    local_.differentiate(states_.col(k).data(), quiet.data());
    local_.in_noise().add_right_product(onward.data(), states,
                                        jacobian.data() + k * noises * states);
    earlier.setZero(states, states);
    local_.in_state().add_right_product(onward.data(), states, earlier.data());
    onward.swap(earlier);
  }
  return jacobian.topRows(problem_.model.carried_count);
}

void Shooter::choose_directions(Bridge& bridge, const Vector& start) {
  const auto length = static_cast<int>(bridge.steps.size());
  const Eigen::Index size = Eigen::Index{length} * problem_.model.most_noises;
  bridge.directions.resize(0, size);
  trace(bridge, start.data(), Vector::Zero(size));
  const Matrix end_jacobian = noise_jacobian(bridge, bridge.free_steps, length);
  std::vector<int> movable;
  const Matrix pins = row_basis(end_jacobian, bridge.pinned);
  const Matrix free = row_basis(noise_jacobian(bridge, 0, bridge.free_steps), movable);
  bridge.directions.resize(pins.rows() + free.rows(), size);
  bridge.directions.topRows(pins.rows()) = pins;
  bridge.directions.bottomRows(free.rows()) = free;
  bridge.reach = end_jacobian.rowwise().norm();
}

void Shooter::read(const Bridge& bridge, const std::vector<Generation>& rows, const int path,
                   Vector& noise) const {
  noise.resize(bridge.directions.cols());
  Eigen::Index done = 0;
  for (int row = bridge.steps.front().row; done < noise.size(); ++row) {
    const Eigen::Index count = std::min(rows[row].noise.rows(), noise.size() - done);
    noise.segment(done, count) = rows[row].noise.col(path).head(count);
    done += count;
  }
}

void Shooter::write(const Bridge& bridge, const Vector& noise, const int path,
                    std::vector<Generation>& rows) const {
  Eigen::Index done = 0, steps_done = 0;
  for (int row = bridge.steps.front().row; done < noise.size(); ++row) {
    const Eigen::Index count = std::min(rows[row].noise.rows(), noise.size() - done);
    rows[row].noise.col(path).head(count) = noise.segment(done, count);
    done += count;
    steps_done += problem_.schedule.length(row);
    if (done == noise.size()) break;
    rows[row].states.col(path) = states_.col(steps_done);
    rows[row].identity[path] = Generation::kRedrawn;
  }
}

void Shooter::trace(const Bridge& bridge, const double* start, const Vector& noise) {
  const int states = problem_.model.state_count;
  const std::ptrdiff_t noises = problem_.model.most_noises;
  states_.resize(states, static_cast<Eigen::Index>(bridge.steps.size()) + 1);
  states_.col(0) = ConstVectorView(start, states);
  std::ptrdiff_t k = 0;
  for (const Step step : bridge.steps) {
    local_.select(step);
    local_.advance(states_.col(k).data(), noise.data() + k * noises, states_.col(k + 1).data());
    ++k;
  }
}

void Shooter::differentiate(const Bridge& bridge, const Vector& noise) {
  const int states = problem_.model.state_count, count = static_cast<int>(bridge.directions.rows());
  const std::ptrdiff_t noises = problem_.model.most_noises;
  tangent_.setZero(count, states);
  std::ptrdiff_t k = 0;
  for (const Step step : bridge.steps) {
    local_.select(step);
    local_.differentiate(states_.col(k).data(), noise.data() + k * noises);
    next_tangent_.setZero(count, states);
    local_.in_state().add_right_transposed(tangent_.data(), count, next_tangent_.data());
    local_.in_noise().add_right_transposed(bridge.directions.data() + k * noises * count, count,
                                           next_tangent_.data());
    tangent_.swap(next_tangent_);
    if (++k == bridge.free_steps)
      middle_tangent_ = tangent_.bottomRows(bridge.free_count()).transpose();
  }
}

// Solves T x = changes_ in place, and returns log |det T|.
double Shooter::factor_pins(const Bridge& bridge) {
  const int pins = bridge.pin_count();
  system_.resize(pins, pins + changes_.cols());
  for (int j = 0; j < pins; ++j)
    system_.row(j).head(pins) = tangent_.col(bridge.pinned[j]).head(pins).transpose();
  system_.rightCols(changes_.cols()) = changes_;
  const Determinant determinant = eliminate(view(system_));
  changes_ = system_.rightCols(changes_.cols());
  if (determinant.sign != 0) return determinant.log_size;
  changes_.setConstant(kNaN);
  return kNaN;
}

double Shooter::invert_pins(const Bridge& bridge, double* inverse) {
  changes_.setIdentity(bridge.pin_count(), bridge.pin_count());
  const double log_det = factor_pins(bridge);
  std::copy_n(changes_.data(), changes_.size(), inverse);
  return log_det;
}

double Shooter::log_density(const Bridge& bridge, const Vector& noise) {
  differentiate(bridge, noise);
  changes_.resize(bridge.pin_count(), 0);
  double sum = -noise.squaredNorm() / 2 - factor_pins(bridge);
  // The data at the end are the same for any bridge, unless it lands on them.
  const std::size_t count =
      bridge.steps.size() - (bridge.steps.back().kind == kLandingStep ? 0 : 1);
  for (std::size_t k = 0; k < count; ++k) {
    if (!ends_row(bridge.steps[k])) continue;
    sum += local_.log_density(bridge.steps[k].row,
                              states_.col(static_cast<Eigen::Index>(k) + 1).data());
  }
  return sum;
}

const Matrix& Shooter::pin_changes(const Bridge& bridge, const Vector& target) {
  const int free = bridge.free_count();
  changes_.resize(bridge.pin_count(), 1 + free);
  for (int j = 0; j < bridge.pin_count(); ++j) {
    const int state = bridge.pinned[j];
    changes_(j, 0) = target[state] - states_(state, states_.cols() - 1);
    changes_.row(j).tail(free) = -tangent_.col(state).tail(free).transpose();
  }
  factor_pins(bridge);
  return changes_;
}

Quadratic Shooter::data_cost(const Bridge& bridge) {
  const int states = problem_.model.state_count;
  Quadratic cost = Quadratic::zero(states);
  local_.add_observations(bridge.steps.front().row, states_.col(bridge.free_steps).data(),
                          Curvature::gauss_newton, cost);
  return {sandwich(cost.curvature, middle_tangent_),
          middle_tangent_.transpose().lazyProduct(cost.slope), cost.constant};
}

bool Shooter::shoot(const Bridge& bridge, const double* start, const Vector& target,
                    Vector& noise) {
  constexpr int kMostDerivatives = 10;
  constexpr double kGoodShrinkage = 0.1;  // of the miss, at which old derivatives still serve
  double last_miss = 0;
  for (int derivatives = 0;;) {
    trace(bridge, start, noise);
    const auto end = target.head(problem_.model.carried_count).array();
    const auto miss = (states_.col(states_.cols() - 1).head(end.size()).array() - end).abs();
    if ((miss <= 1e-7 * bridge.reach.array() + 1e-13 * end.abs()).all()) return true;
    if (!(miss.sum() < kGoodShrinkage * std::exchange(last_miss, miss.sum()))) {
      if (++derivatives == kMostDerivatives) return false;
      differentiate(bridge, noise);
    }
    const Matrix& changes = pin_changes(bridge, target);
    const double size = changes.col(0).squaredNorm();
    if (!(size < kInf) || size < 1e-20) return false;  // the rest is beyond the pins' reach
    for (int j = 0; j < bridge.pin_count(); ++j)
      noise += changes(j, 0) * bridge.directions.row(j).transpose();
  }
}

}  // namespace ipf
