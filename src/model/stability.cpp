#include "model/stability.h"

#include <Eigen/Eigenvalues>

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
  // The logarithms of the greatest growth in a step, by the scheme and by the equations.
  double stepped = -kInf, exact = 0;
  const Eigen::EigenSolver<Matrix> spectrum(slopes, false);
  for (const std::complex<double> rate : spectrum.eigenvalues()) {
    std::complex<double> factor = 1;
    for (double k = scheme == Scheme::rk4 ? 4 : 1; k > 0; --k) factor = 1.0 + rate * factor / k;
    stepped = std::max(stepped, std::log(std::abs(factor)));
    exact = std::max(exact, rate.real());
  }
  // It must come to a factor of 10 over the run, beyond the square of what the equations give.
  if (stepped - std::log(10) / steps > 2 * exact) return Stability::unstable;
  return steps < 2 * schedule.row_count() ? Stability::stable_map : Stability::stable;
}

}  // namespace ipf
