#include "sampling/density.h"

#include "base/lane_matrix.h"

namespace ipf {

Vector Density::evaluate_all(const Matrix& points) {
  Vector out(points.cols());
  for (Eigen::Index k = 0; k < points.cols(); ++k) out[k] = evaluate(points.col(k));
  return out;
}

Vector Density::values(const Matrix& points) {
  Vector out(points.cols());
  for (Eigen::Index first = 0; first < points.cols(); first += kBlockSize) {
    const Eigen::Index count = std::min<Eigen::Index>(kBlockSize, points.cols() - first);
    out.segment(first, count) = evaluate_all(points.middleCols(first, count));
    Workers::poll_current();
  }
  return out.unaryExpr(&or_infinite);
}

bool Density::curvature_exceeds(const double bound) {
  Matrix shifted = hessian_;
  shifted.diagonal().array() -= bound;
  return cholesky(view(shifted));
}

// True if the Hessian itself could be factored. Otherwise its diagonal is raised, in proportion to
// itself so that the variables' units do not matter.
bool Density::factor() {
  lower_ = hessian_;
  if (cholesky(view(lower_))) return true;
  for (double shift = 1e-12; shift < 1e30 && hessian_.allFinite(); shift *= 4) {
    lower_ = hessian_;
    for (int i = 0; i < size(); ++i) {
      lower_(i, i) += shift * (hessian_(i, i) == 0 ? 1 : std::fabs(hessian_(i, i)));
    }
    if (cholesky(view(lower_))) return false;
  }
  lower_.setIdentity(size(), size());
  return false;
}

// Halves the step until F falls by `least_decrease` for each unit of it.
bool Density::search(Vector& x, double& current, const Vector& step, const double least_decrease) {
  Vector trial;
  for (double length = 1; length > 1e-18; length /= 2) {
    trial = x + length * step;
    const double lower = value(trial);
    if (lower < current - length * least_decrease) {
      x = trial;
      current = lower;
      return true;
    }
  }
  return false;
}

// Inverse iteration with the shifted factor tends to the direction of most negative curvature.
bool Density::leave_saddle(Vector& x, double& current) {
  Vector direction(size());
  for (int i = 0; i < size(); ++i) direction[i] = std::sin(i + 1.0);
  for (int iteration = 0; iteration < 20; ++iteration) {
    solve_lower(const_view(lower_), direction.data());
    direction.normalize();
    stretch(direction);
  }
  return search(x, current, direction, 0) || search(x, current, -direction, 0);
}

// Newton's method with a line search. Where the density has a pole F is concave and falls for ever,
// so it stops once most of a step's predicted decrease needs moves that are lost beside the way it
// has come.
bool Density::minimise(Vector& x) {
  constexpr int kMostIterations = 200;
  constexpr double kTolerance = 1e-20, kAcceptable = 1e-9, kArmijo = 0.1;
  lower_.setIdentity(size(), size());
  double current = value(x);
  if (current == kInf) return false;
  const Vector start = x;
  approach(x, current);
  for (int iteration = 0;; ++iteration) {
    Workers::poll_current();
    expand(x, current, gradient_, hessian_);
    const bool convex = factor();
    if (!gradient_.allFinite() || iteration == kMostIterations) return false;
    Vector step = -gradient_;
    solve_lower(const_view(lower_), step.data());
    const double decrement = step.squaredNorm() / 2;
    stretch(step);
    if (!convex && decrement > kAcceptable) {
      const Eigen::ArrayXd way = x - start, decreases = -step.cwiseProduct(gradient_);
      if ((way + step.array() == way).select(decreases, 0).sum() > decrement) return false;
    }
    const double rounding = 1e-15 * std::fabs(current);
    if (decrement > kTolerance + rounding && search(x, current, step, kArmijo * decrement)) {
      continue;
    }
    if (convex) return decrement < kAcceptable + 100 * rounding;
    if (!leave_saddle(x, current)) return false;
  }
}

}  // namespace ipf
