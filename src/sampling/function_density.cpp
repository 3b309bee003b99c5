#include "sampling/function_density.h"

#include <numeric>
#include <vector>

namespace ipf {
namespace {

// From here on a Hessian costs as much as many steps without one.
constexpr int kManyVariables = 12;
// In sds: the distance within which a Hessian is taken to stay the same.
constexpr double kSameHessian = 1e-2;

}  // namespace

// Next to the edge of the domain the difference is one-sided.
Objective::Tangent FunctionDensity::tangent(const Vector& x, const Vector& direction,
                                            const double step) {
  const Vector f =
      values((step * direction.lazyProduct(Eigen::RowVector3d(-1, 0, 1))).colwise() + x);
  if (f[1] == kInf) return {kInf, kNaN};
  return {f[1], f[2] < kInf ? (f[2] - f[0]) / (2 * step) : (f[1] - f[0]) / step};
}

void FunctionDensity::scan(const Vector& origin, const Vector& direction, const double* at,
                           double* out, const int count) {
  VectorView(out, count) =
      values(direction.lazyProduct(ConstVectorView(at, count).transpose()).colwise() + origin);
}

// Returns the gradient. The variables' scales are unknown, so each step is adapted until the second
// difference stands well clear of rounding and is still small.
Vector FunctionDensity::difference(const Vector& x, const double centre, Vector& curvatures) {
  const double magnitude = 1 + std::fabs(centre), least = 1e-8 * std::pow(magnitude, 0.75);
  Vector gradient(size());
  curvatures.resize(size());
  steps_ = (1e-12 * x.cwiseAbs()).cwiseMax(1e-3);
  std::vector<int> axes(size());
  std::iota(axes.begin(), axes.end(), 0);
  for (int attempt = 0; !axes.empty(); ++attempt) {
    Matrix points = x.replicate(1, 2 * static_cast<Eigen::Index>(axes.size()));
    Eigen::Index k = 0;
    for (const int axis : axes) {
      for (const double sign : {1.0, -1.0}) points(axis, k++) += sign * steps_[axis];
    }
    const Vector f = values(points);
    k = 0;
    for (const int axis : std::exchange(axes, {})) {
      const double ahead = f[k++], behind = f[k++], second = ahead + behind - 2 * centre;
      double& step = steps_[axis];
      gradient[axis] = (ahead - behind) / (2 * step);
      curvatures[axis] = second / (step * step);
      const bool too_long = std::fabs(second) > 1e3 * least;
      const bool too_short =
          std::fabs(second) < least && std::fabs(ahead - behind) < magnitude / 100;
      if (attempt == 15 || !(too_long || too_short)) continue;
      step *= too_long ? 0.1 : 8;
      axes.push_back(axis);
    }
  }
  return gradient;
}

Vector FunctionDensity::slopes(const Vector& x) {
  if (gradient_) return gradient_(x);
  const Matrix moves = last_.steps.asDiagonal();
  return (values(moves.colwise() + x) - values((-moves).colwise() + x))
      .cwiseQuotient(2 * last_.steps);
}

Matrix FunctionDensity::differenced_hessian(const Vector& x, const double centre,
                                            Vector& gradient) {
  Vector diagonal;
  gradient = difference(x, centre, diagonal);
  Matrix hessian = diagonal.asDiagonal();
  if (gradient_) {
    gradient = gradient_(x);
    for (int i = 0; i < size(); ++i) {
      const Vector move = steps_[i] * Vector::Unit(size(), i);
      hessian.col(i) = (gradient_(x + move) - gradient_(x - move)) / (2 * steps_[i]);
    }
    return (hessian + hessian.transpose()) / 2;
  }
  const Eigen::ArrayXd own = diagonal.cwiseProduct(steps_.cwiseAbs2());
  for (int i = 1; i < size(); ++i) {
    Matrix moves = Matrix::Identity(size(), i) * steps_.head(i).asDiagonal();
    moves.row(i).fill(steps_[i]);
    const Eigen::ArrayXd sums = values(moves.colwise() + x) + values((-moves).colwise() + x);
    hessian.col(i).head(i) =
        (sums - 2 * centre - own.head(i) - own[i]) / (2 * steps_[i] * steps_.head(i).array());
    hessian.row(i).head(i) = hessian.col(i).head(i).transpose();
  }
  return hessian;
}

// A search for modes returns to the same one many times.
void FunctionDensity::expand(const Vector& x, const double centre, Vector& gradient,
                             Matrix& hessian) {
  if (last_.at.size() > 0 &&
      (x - last_.at).dot(last_.hessian.lazyProduct(x - last_.at)) < kSameHessian * kSameHessian) {
    gradient = slopes(x);
    hessian = last_.hessian;
    return;
  }
  Matrix lower = hessian = differenced_hessian(x, centre, gradient);
  if (size() >= kManyVariables && cholesky(view(lower))) last_ = {x, steps_, hessian, lower};
}

// The BFGS method, from the last Hessian. It stops once it has cost as much as a few new ones.
void FunctionDensity::approach(Vector& x, double& value) {
  if (last_.at.size() == 0) return;
  Matrix inverse = Matrix::Identity(size(), size());
  for (int j = 0; j < size(); ++j) solve_both(const_view(last_.lower), inverse.col(j).data());
  Vector gradient = slopes(x);
  for (int iteration = 0; iteration < (gradient_ ? 10 : 2) * size(); ++iteration) {
    const Vector from = x, step = -inverse.lazyProduct(gradient);
    const double decrease = -step.dot(gradient);
    if (!(decrease > std::pow(kSameHessian, 4) && search(x, value, step, 1e-4 * decrease))) return;
    const Vector move = x - from, change = slopes(x) - gradient, pull = inverse.lazyProduct(change);
    const double bend = move.dot(change);
    gradient += change;
    if (!(bend > 0)) continue;
    const Vector lead = ((1 + change.dot(pull) / bend) / 2 * move - pull) / bend;
    inverse += lead.lazyProduct(move.transpose()) + move.lazyProduct(lead.transpose());
  }
}

}  // namespace ipf
