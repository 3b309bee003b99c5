#include "methods/smoother/bridge.h"

#include <cmath>
#include <utility>

namespace ipf {
namespace {

double log_volume(const Gaussian& gaussian) {
  double sum = 0;
  for (int j = 0; j < gaussian.rank(); ++j) sum += std::log(gaussian.root(gaussian.pivots[j], j));
  return sum;
}

}  // namespace

Gaussian BridgePlanner::carried(const Matrix& covariance) const {
  const int count = problem_.model.carried_count;
  return {Vector::Zero(count), covariance.topLeftCorner(count, count)};
}

void BridgePlanner::begin(const int row, const Vector& start) {
  bridge_ = {};
  row_ = row;
  place_ = 0;
  state_ = start;
  jacobian_.resize(start.size(), 0);
}

// Adds a step unless there is none left, and leaves its Jacobians in `local_`.
bool BridgePlanner::extend() {
  if (row_ == problem_.schedule.row_count()) return false;
  bridge_.steps.push_back(problem_.schedule.step_at(row_, place_));
  place_ = (place_ + 1) % problem_.schedule.length(row_);
  if (place_ == 0) ++row_;
  const Vector quiet = Vector::Zero(problem_.model.most_noises), from = state_;
  local_.select(bridge_.steps.back());
  local_.differentiate(from.data(), quiet.data());
  local_.advance(from.data(), quiet.data(), state_.data());
  const Matrix before = jacobian_;
  jacobian_.setZero(before.rows(), before.cols() + quiet.size());
  local_.in_state().for_each([&](const int i, const int j, const double a) {
    jacobian_.row(i).head(before.cols()) += a * before.row(j);
  });
  local_.in_noise().for_each(
      [&](const int i, const int j, const double b) { jacobian_(i, before.cols() + j) = b; });
  return true;
}

// Orthonormal rows that span those of the Jacobian, whose own_noise() is given.
Matrix BridgePlanner::basis(const Gaussian& noise) const {
  Matrix lower(noise.rank(), noise.rank()), columns(jacobian_.cols(), noise.rank());
  for (int j = 0; j < noise.rank(); ++j) {
    lower.row(j) = noise.root.row(noise.pivots[j]);
    columns.col(j) = jacobian_.row(noise.pivots[j]);
  }
  solve_on_right(const_view(lower), view(columns));
  return columns.transpose();
}

Bridge BridgePlanner::finish(const Matrix& free) {
  const Gaussian noise = own_noise();
  bridge_.pinned = noise.pivots;
  bridge_.sds = jacobian_.topRows(noise.mean.size()).rowwise().norm();
  bridge_.directions.setZero(noise.rank() + free.rows(), jacobian_.cols());
  bridge_.directions.topRows(noise.rank()) = basis(noise);
  bridge_.directions.bottomLeftCorner(free.rows(), free.cols()) = free;
  return std::move(bridge_);
}

// It grows until its own noise is about as wide as what the spread at its start has become.
Bridge BridgePlanner::join(const int row, const Vector& start, Matrix spread, const bool is_short) {
  constexpr std::size_t kMostSteps = 32;
  constexpr double kCloseEnough = 0.4;  // in log volume
  begin(row, start);
  for (int rank = -1; bridge_.steps.size() < kMostSteps && extend();) {
    local_.propagate(spread);
    const Gaussian narrow = own_noise(), wide = carried(spread);
    const bool complete = narrow.rank() == wide.rank() || narrow.rank() == rank;
    const bool far_enough =
        log_volume(wide) - log_volume(narrow) < kCloseEnough || (place_ == 0 && is_short);
    if (complete && far_enough) break;
    rank = narrow.rank();
  }
  return finish({});
}

Bridge BridgePlanner::redraw(const int row, const Vector& start) {
  begin(row, start);
  while (row_ == row) extend();
  bridge_.free_steps = problem_.schedule.length(row);
  const Matrix free = basis(own_noise());
  jacobian_.setZero();
  for (int rank = -1; extend();) {
    if (place_ > 0) continue;
    const int previous = std::exchange(rank, own_noise().rank());
    if (rank == problem_.model.carried_count || rank <= previous) break;
  }
  return finish(free);
}

}  // namespace ipf
