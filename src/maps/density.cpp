#include "maps/density.h"

#include "simd/kernels.h"

namespace ipf {

void Density::count_work(const int evaluations) {
  if ((work_ += evaluations) < 16) return;
  work_ = 0;
  poll_();
}

double Density::value(const Vector& x) {
  count_work(1);
  return or_infinite(evaluate(x));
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

// Halves the step until F falls by `least_fall` for each unit of it.
bool Density::search(Vector& x, double& current, const Vector& step, const double least_fall) {
  Vector trial;
  for (double reach = 1; reach > 1e-18; reach /= 2) {
    trial = x + reach * step;
    const double lower = value(trial);
    if (lower < current - reach * least_fall) {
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

// Newton's method with a line search.
bool Density::minimise(Vector& x) {
  constexpr int kMostIterations = 200;
  constexpr double kTolerance = 1e-20, kAcceptable = 1e-9, kFairPart = 0.1;
  lower_.setIdentity(size(), size());
  double current = value(x);
  if (current == kInf) return false;
  for (int iteration = 0;; ++iteration) {
    poll_();
    expand(x, current, gradient_, hessian_);
    const bool convex = factor();
    if (!gradient_.allFinite() || iteration == kMostIterations) return false;
    Vector step = -gradient_;
    solve_lower(const_view(lower_), step.data());
    const double decrement = step.squaredNorm() / 2;
    stretch(step);
    const double rounding = 1e-15 * std::fabs(current);
    if (decrement > kTolerance + rounding && search(x, current, step, kFairPart * decrement)) {
      continue;
    }
    if (convex) return decrement < kAcceptable + 100 * rounding;
    if (!leave_saddle(x, current)) return false;
  }
}

FormulaDensity::Tapes::Tapes(Graph& graph, const NodeId node, const int size)
    : value(graph, {node}) {
  NodeIds outputs = gradient(graph, node, size);
  hessian = SparseTape(graph, jacobian(graph, outputs, Op::state));
  outputs.push_back(node);
  gradient_and_value = Tape(graph, outputs);
}

FormulaDensity::FormulaDensity(Graph graph, const NodeId node, Vector start,
                               std::function<void()> poll)
    : Density(std::move(start), std::move(poll)),
      tapes_(graph, node, size()),
      value_(tapes_.value),
      gradient_and_value_(tapes_.gradient_and_value),
      hessian_(tapes_.hessian),
      outputs_(size() + 1),
      points_(size()),
      values_(2) {}

double FormulaDensity::evaluate(const Vector& x) {
  double result = 0;
  value_.point(x.data(), nullptr, &result);
  return result;
}

Objective::Tangent FormulaDensity::tangent(const Vector& x, const Vector& direction, double) {
  gradient_and_value_.point(x.data(), nullptr, outputs_.data());
  double slope = 0;
  for (int i = 0; i < size(); ++i) slope += direction[i] == 0 ? 0 : direction[i] * outputs_[i];
  return {or_infinite(outputs_[size()]), slope};
}

void FormulaDensity::scan(const Vector& origin, const Vector& direction, const double* at,
                          double* out, const int count) {
  for (int first = 0; first < count; first += kBlockSize) {
    const int lanes = std::min(kBlockSize, count - first);
    std::copy_n(at + first, lanes, values_[1]);
    for (int i = 0; i < size(); ++i) {
      kernels().combine(points_[i], nullptr, origin[i], &direction[i], values_[1], 1, 1,
                        padded(lanes));
    }
    value_.block(points_.data(), nullptr, values_[0], lanes);
    std::transform(values_[0], values_[0] + lanes, out + first, or_infinite);
    count_work(lanes);
  }
}

void FormulaDensity::expand(const Vector& x, double, Vector& gradient, Matrix& hessian) {
  gradient_and_value_.point(x.data(), nullptr, outputs_.data());
  gradient = outputs_.head(size());
  hessian.setZero(size(), size());
  hessian_.evaluate(nullptr, x.data());
  hessian_.for_each([&](const int i, const int j, const double h) { hessian(i, j) = h; });
}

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
                                 double& slope, double& bend) {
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
    bend = second / (step * step);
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
