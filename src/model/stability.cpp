#include "model/stability.h"

#include "model/flow.h"

namespace ipf {
namespace {

// A matrix with the extreme eigenvalues of the drift's Jacobian, and with all of them if the states
// are few (Arnoldi's method). Differences serve, so the standard filter still needs no derivatives.
Matrix reduced_jacobian(Runner& drift, const Vector& state, const double length) {
  constexpr Eigen::Index kMostDirections = 12;
  constexpr double kDifference = 1e-6;
  const Eigen::Index count = state.size(), most = std::min(count, kMostDirections);
  Vector here(count), there(count);
  drift.point(state.data(), nullptr, here.data());
  Vector scale = state.cwiseAbs() + length * here.cwiseAbs();
  scale = (scale.array() > 0).select(scale, 1);
  Matrix basis(count, most), reduced = Matrix::Zero(most, most);
  basis.col(0) = Vector::LinSpaced(count, 1, static_cast<double>(count)).array().sin();
  basis.col(0).normalize();
  for (Eigen::Index k = 0;; ++k) {
    const Vector moved = state + kDifference * scale.cwiseProduct(basis.col(k));
    drift.point(moved.data(), nullptr, there.data());
    there = (there - here).cwiseQuotient(kDifference * scale);
    for (Eigen::Index j = 0; j <= k; ++j) {
      reduced(j, k) = basis.col(j).dot(there);
      there -= reduced(j, k) * basis.col(j);
    }
    if (k + 1 == most || !(length * there.norm() > kDifference)) {
      return reduced.topLeftCorner(k + 1, k + 1);
    }
    reduced(k + 1, k) = there.norm();
    basis.col(k + 1) = there.normalized();
  }
}

// The log of the spectral radius, from the size of a high power.
double log_growth(Matrix step) {
  double total = 0;
  for (double share = 1; share > 1e-9; share /= 2) {
    const double size = step.cwiseAbs().maxCoeff();
    total += share * std::log(size);
    if (!(size > 0) || step.size() == 1) break;
    step /= size;
    step = product(step, step);
  }
  return total;
}

}  // namespace

Stability check_stability(const Problem& problem, const int row, const double* state) {
  const Schedule& schedule = problem.schedule;
  const Scheme scheme = problem.model.equations.dynamics.scheme;
  const bool is_sampled = ((row + 1) & row) == 0 && ((row + 1) & 0x55555555) != 0;
  if ((scheme != Scheme::euler && scheme != Scheme::rk4) ||
      !problem.model.equations.increments.empty() ||
      !(is_sampled || row + 1 == schedule.row_count())) {
    return Stability::unchecked;
  }
  double length = 0, steps = 0;
  for (const Segment& segment : schedule.segments) {
    length = std::max(length, segment.step_length);
    steps += segment.step_count;
  }
  Runner drift = problem.runner(problem.model.drift);
  drift.share(problem.row_inputs(row));
  const Matrix slopes =
      length * reduced_jacobian(drift, ConstVectorView(state, problem.model.carried_count), length);
  if (!slopes.allFinite()) return Stability::unchecked;
  const Matrix identity = Matrix::Identity(slopes.rows(), slopes.rows());
  Matrix step = identity;
  for (int k = scheme == Scheme::rk4 ? 4 : 1; k > 0; --k)
    step = identity + product(slopes, step) / k;

  const Stability stable =
      steps < 2 * schedule.row_count() ? Stability::stable_map : Stability::stable;
  // It must come to a factor of 10 over the run, beyond the square of what the equations give.
  const double excess = log_growth(step) - std::log(10) / steps;
  const double least_growth = slopes.trace() / static_cast<double>(slopes.rows());
  if (!(excess > std::max(0.0, 2 * least_growth))) return stable;
  const Matrix exact = identity + flow_of(slopes, identity, 1).change;
  return excess > 2 * log_growth(exact) ? Stability::unstable : stable;
}

}  // namespace ipf
