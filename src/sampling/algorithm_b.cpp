#include "sampling/algorithm_b.h"

#include <limits>

namespace ipf {

Verdict AlgorithmB::fit(Stream& stream) {
  Verdict verdict = check_.run(stream);
  if (!verdict.usable) return verdict;
  const ShapeCheck::Shape shape = check_.shape(stream);
  verdict.violated = shape.stray > check_.effort().most_stray;
  verdict.out_of_reach = shape.high > check_.effort().most_out_of_reach;
  // These only start the iteration, and unlike the Hessian they exist at a kink.
  scales_.resize(objective_.size());
  for (int i = 0; check_.separable() && i < objective_.size(); ++i) {
    const Profile& profile = check_.profile(i);
    scales_[i] = (profile.quantile(0.84).at - profile.quantile(0.16).at) / 2;
  }
  return verdict;
}

// Newton's method on sqrt(F - min F), which is linear where F is quadratic. The iterates stay in a
// bracket that starts at the minimum, so they cannot cross it.
AlgorithmB::Root AlgorithmB::solve(const double rise, Draw& draw) {
  constexpr int kMostIterations = 200;
  constexpr double kEpsilon = std::numeric_limits<double>::epsilon();
  const double floor = check_.lowest_value();
  const double rounding = 8 * kEpsilon * (1 + std::fabs(floor) + rise);
  if (rise < 100 * rounding) return {1, 1};
  const double tolerance = 1e-10 * std::min(1.0, rise) + rounding;
  double lower = 0, upper = kInf, length = 1, last_step = kInf;
  for (int iteration = 1; iteration <= kMostIterations; ++iteration) {
    ++draw.iterations;
    point_ = check_.minimum() + length * direction_;
    const auto [value, slope] = objective_.tangent(point_, direction_, 1e-5 * length);
    const double risen = value - floor, miss = std::fabs(risen - rise);
    (risen < rise ? lower : upper) = length;
    const bool pinned = upper - lower <= 4 * kEpsilon * length;
    if (miss <= tolerance || (pinned && miss < 1e-6 + 1e3 * rounding)) {
      if (slope != 0 && std::isfinite(slope)) return {length, 2 * rise / std::fabs(slope)};
      break;
    }
    if (pinned) break;
    double next = length + 2 * (std::sqrt(risen * rise) - risen) / slope;
    const bool slow = upper < kInf && std::fabs(next - length) > last_step / 2;
    if (!(next > lower && next < std::min(upper, 1e3 * length)) || slow) {
      next = upper < kInf ? (lower + upper) / 2 : 4 * length;
    }
    last_step = std::fabs(next - length);
    length = next;
  }
  // F jumps past this level. A whole range of xi leads here, so the Jacobian is exactly 0.
  draw.solved = false;
  return {lower, 0};
}

// Along a ray, |J| = |det C| length^(m - 1) |xi|^2 / |grad F . C xi|.
Draw AlgorithmB::draw(const Vector& reference, Vector& position) {
  const int size = objective_.size();
  Draw draw{log_normal_density(reference)};
  position = check_.minimum();
  if (!check_.separable()) {
    direction_ = reference;
    objective_.stretch(direction_);
    const Root root = solve(reference.squaredNorm() / 2, draw);
    position += root.length * direction_;
    draw.log_density -=
        objective_.log_stretch() + (size - 1) * std::log(root.length) + std::log(root.growth);
    return draw;
  }
  direction_.setZero(size);
  for (int i = 0; i < size; ++i) {
    direction_[i] = scales_[i] * reference[i];
    const Root root = solve(reference[i] * reference[i] / 2, draw);
    position[i] += root.length * direction_[i];
    draw.log_density -= std::log(scales_[i] * root.growth);
    direction_[i] = 0;
  }
  return draw;
}

}  // namespace ipf
