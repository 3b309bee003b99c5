#include "sampling/function_density.h"

namespace ipf {

// Next to the edge of the domain the difference is one-sided.
Objective::Tangent FunctionDensity::tangent(const Vector& x, const Vector& direction,
                                            const double step) {
  const double centre = value(x);
  if (centre == kInf) return {kInf, kNaN};
  const double ahead = value(point_ = x + step * direction);
  const double behind = value(point_ = x - step * direction);
  return {centre, ahead < kInf ? (ahead - behind) / (2 * step) : (centre - behind) / step};
}

void FunctionDensity::scan(const Vector& origin, const Vector& direction, const double* at,
                           double* out, const int count) {
  for (int i = 0; i < count; ++i) out[i] = value(point_ = origin + at[i] * direction);
}

// The variables' scales are unknown, so the step is adapted until the second difference stands
// well clear of rounding and is still small.
void FunctionDensity::difference(const Vector& x, const double centre, const int axis,
                                 double& slope, double& curvature) {
  const double magnitude = 1 + std::fabs(centre), least = 1e-8 * std::pow(magnitude, 0.75);
  double& step = steps_[axis];
  point_ = x;
  step = std::max(step, 1e-12 * std::fabs(x[axis]));
  for (int attempt = 0;; ++attempt) {
    point_[axis] = x[axis] + step;
    const double ahead = value(point_);
    point_[axis] = x[axis] - step;
    const double behind = value(point_), second = ahead + behind - 2 * centre;
    slope = (ahead - behind) / (2 * step);
    curvature = second / (step * step);
    const bool too_long = std::fabs(second) > 1e3 * least;
    const bool too_short = std::fabs(second) < least && std::fabs(ahead - behind) < magnitude / 100;
    if (attempt == 15 || !(too_long || too_short)) return;
    step *= too_long ? 0.1 : 8;
  }
}

void FunctionDensity::expand(const Vector& x, const double centre, Vector& gradient,
                             Matrix& hessian) {
  gradient.resize(size());
  hessian.resize(size(), size());
  steps_.setConstant(size(), 1e-3);
  for (int i = 0; i < size(); ++i) difference(x, centre, i, gradient[i], hessian(i, i));
  for (int i = 0; i < size(); ++i) {
    for (int j = 0; j < i; ++j) {
      double second = -2 * centre;
      for (const double sign : {-1.0, 1.0}) {
        point_ = x;
        point_[i] += sign * steps_[i];
        point_[j] += sign * steps_[j];
        second += value(point_);
      }
      second -= hessian(i, i) * steps_[i] * steps_[i] + hessian(j, j) * steps_[j] * steps_[j];
      hessian(i, j) = hessian(j, i) = second / (2 * steps_[i] * steps_[j]);
    }
  }
}

}  // namespace ipf
