#include "sampling/shape_check.h"

#include <algorithm>
#include <cmath>

#include "base/special.h"

namespace ipf {

void ShapeCheck::descend() {
  smooth_ = objective_.minimise(minimum_);
  lowest_value_ = objective_.value(minimum_);
}

// If F separates then C is diagonal, and these are the standard deviations at the minimum.
void ShapeCheck::measure_scales() {
  scales_.setOnes(objective_.size());
  if (smooth_) objective_.stretch(scales_);
  scales_ = scales_.cwiseAbs();
}

Verdict ShapeCheck::run(Stream& stream) {
  objective_.start(minimum_);
  descend();
  separable_ = false;
  Verdict verdict{smooth_};
  verdict.complete = objective_.quadratic();
  if (verdict.complete) return verdict;
  measure_scales();
  const bool scalar = objective_.size() == 1;
  if (!scalar && !(lowest_value_ < kInf && separates_around_minimum(stream))) return verdict;
  verdict = tabulate();
  separable_ = scalar || !verdict.usable || separates_over_profiles(stream);
  verdict.complete = true;
  return separable_ ? verdict : Verdict{smooth_};
}

// An F that is written as -log(density) underflows to Inf from about 700 on.
bool ShapeCheck::agree(const double whole, const double sum_of_parts) const {
  constexpr double kUnderflow = 700, kLastBeforeInfinity = 746;
  const double low = std::min(whole, sum_of_parts), high = std::max(whole, sum_of_parts);
  if (low > kUnderflow && low - lowest_value_ > 50 &&
      (high == kInf || high < kLastBeforeInfinity)) {
    return true;
  }
  return high - low <= 1e-9 * (1 + std::fabs(low) + std::fabs(lowest_value_));
}

// Splits the variables in two by each bit of their index, which parts every pair at least once.
bool ShapeCheck::adds_up_at(const Vector& x) {
  const int size = objective_.size();
  const double whole = objective_.value(x);
  poll_after(Eigen::Index{size} * size);
  for (int bit = 1; bit < size; bit *= 2) {
    double sum = -lowest_value_;
    for (const int half : {0, bit}) {
      point_ = minimum_;
      for (int i = 0; i < size; ++i) {
        if ((i & bit) == half) point_[i] = x[i];
      }
      sum += objective_.value(point_);
    }
    if (!agree(whole, sum)) return false;
  }
  return true;
}

// At distances of up to 729 standard deviations.
bool ShapeCheck::separates_around_minimum(Stream& stream) {
  direction_.resize(objective_.size());
  for (int probe = 0; probe < effort_.separation_probes; ++probe) {
    fill_normal(stream, direction_);
    direction_ = minimum_ + std::pow(3.0, probe % 7) * direction_.cwiseProduct(scales_);
    if (!adds_up_at(direction_)) return false;
  }
  return true;
}

// Where draws from the profiles would go, and somewhat beyond.
bool ShapeCheck::separates_over_profiles(Stream& stream) {
  for (int probe = 0; probe < effort_.separation_probes; ++probe) {
    for (int i = 0; i < objective_.size(); ++i) {
      const double drawn = profiles_[i].quantile(stream.uniform()).at;
      direction_[i] = drawn + (probe % 3) * (drawn - minimum_[i]) / 2;
    }
    if (!adds_up_at(direction_)) return false;
  }
  return true;
}

Verdict ShapeCheck::tabulate() {
  const int size = objective_.size();
  if (static_cast<int>(profiles_.size()) < size) profiles_.resize(size);
  bool lower_found = false;
  for (int i = 0; i < size; ++i) {
    Profile& profile = profiles_[i];
    profile.build(objective_, minimum_, i, scales_[i], effort_);
    if (!profile.has_mass()) return {false};
    if (!profile.integrable()) return {false, false, false, true};
    const double lowest = profile.lowest_value();
    lower_found = lower_found || lowest < lowest_value_ - 1e-10 * (1 + std::fabs(lowest));
  }
  if (smooth_ && !lower_found) return {};
  for (int i = 0; i < size; ++i) minimum_[i] = profiles_[i].lowest_point();
  descend();
  if (smooth_) return {};
  for (int i = 0; i < size; ++i) close_in(i);
  return {};
}

// A golden-section search, for a minimum at a kink or at the edge of the domain.
void ShapeCheck::close_in(const int axis) {
  constexpr double kGoldenPart = 0.3819660112501051;
  auto [lower, upper] = profiles_[axis].lowest_bracket();
  double best = minimum_[axis] = profiles_[axis].lowest_point();
  lowest_value_ = objective_.value(minimum_);
  for (int iteration = 0; iteration < 60; ++iteration) {
    const bool up = upper - best > best - lower;
    const double trial = minimum_[axis] = best + kGoldenPart * ((up ? upper : lower) - best);
    const double value = objective_.value(minimum_);
    if (value < lowest_value_) {
      (up ? lower : upper) = best;
      best = trial;
      lowest_value_ = value;
    } else {
      (up ? upper : lower) = trial;
    }
  }
  minimum_[axis] = best;
}

ShapeCheck::Shape ShapeCheck::shape(Stream& stream) {
  if (objective_.quadratic()) return {};
  return separable_ ? shape_of_profiles() : shape_along_rays(stream);
}

ShapeCheck::Shape ShapeCheck::shape_of_profiles() {
  const double reach = reach_in(1);
  measure_scales();
  Shape worst;
  for (int i = 0; i < objective_.size(); ++i) {
    const Profile& profile = profiles_[i];
    const double within = profile.probability_below(minimum_[i] + reach * scales_[i]) -
                          profile.probability_below(minimum_[i] - reach * scales_[i]);
    worst.stray = std::max(worst.stray, profile.stray_share());
    worst.far = std::max(worst.far, 1 - within);
    worst.high = std::max(worst.high, profile.share_above(reach * reach / 2));
  }
  return worst;
}

// Half the radii are evenly spread within reach, and the rest grow geometrically. The second ray
// of a line follows the first. Volumes are scaled to give a standard normal the mass 1 on a ray.
void ShapeCheck::lay_radii() {
  constexpr double kFurthest = 30;
  radii_size_ = objective_.size();
  const int count = effort_.ray_points, even = count / 2;
  const double reach = reach_in(radii_size_);
  radii_.resize(2 * static_cast<std::size_t>(count));
  values_.resize(radii_.size());
  log_volumes_.resize(count);
  double log_normal_mass = -kInf;
  for (int k = 0; k < count; ++k) {
    const double part = (k + 1.0) / even;
    const double radius = radii_[k] = reach * (k < even ? part : std::pow(kFurthest, part - 1));
    radii_[count + k] = -radius;
    log_volumes_[k] =
        (radii_size_ - 1) * std::log(radius) + std::log(radius - (k > 0 ? radii_[k - 1] : 0));
    log_normal_mass = log_sum(log_normal_mass, log_volumes_[k] - radius * radius / 2);
  }
  for (double& log_volume : log_volumes_) log_volume -= log_normal_mass;
}

ShapeCheck::Shape ShapeCheck::shape_along_rays(Stream& stream) {
  if (radii_size_ != objective_.size()) lay_radii();
  const int count = effort_.ray_points;
  const double reach = reach_in(radii_size_), rounding = 1e-9 * (1 + std::fabs(lowest_value_));
  Shape mass;
  double total = 0;
  direction_.resize(radii_size_);
  for (int line = 0; line < effort_.lines; ++line) {
    fill_normal(stream, direction_);
    direction_.normalize();
    objective_.stretch(direction_);
    objective_.scan(minimum_, direction_, radii_.data(), values_.data(), 2 * count);
    for (const int first : {0, count}) {
      double ridge = 0;
      for (int k = 0; k < count; ++k) {
        const double rise = values_[first + k] - lowest_value_;
        const double here = std::exp(std::min(log_volumes_[k] - rise, 600.0));
        total += here;
        if (rise < ridge - rounding) mass.stray += here;
        if (k >= count / 2) mass.far += here;
        if (rise > reach * reach / 2) mass.high += here;
        ridge = std::max(ridge, rise);
      }
    }
  }
  // A few rays that happen to be nearly empty must not pass for the whole.
  total = std::max(total, 2.0 * effort_.lines);
  return {mass.stray / total, mass.far / total, mass.high / total};
}

}  // namespace ipf
