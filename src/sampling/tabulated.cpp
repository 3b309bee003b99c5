#include "sampling/tabulated.h"

namespace ipf {

Verdict PiecewiseMap::fit(Stream& stream) {
  Verdict verdict = check_.run(stream);
  verdict.violated = !check_.separable() && check_.lowest_value() < kInf;
  verdict.usable = verdict.usable && check_.separable();
  return verdict;
}

Draw PiecewiseMap::draw(const Vector& reference, Vector& position) {
  position.resize(check_.minimum().size());
  double log_density = 0;
  for (int i = 0; i < position.size(); ++i) {
    const Profile::Point point = check_.profile(i).quantile(normal_probability(reference[i]));
    position[i] = point.at;
    log_density += point.log_density;
  }
  return {log_density};
}

// A minimum at the edge of the domain has one side only, which then takes every draw.
Verdict SubstituteMap::fit(Stream& stream) {
  constexpr double kEmpty = 1e-6;
  const Verdict verdict = PiecewiseMap::fit(stream);
  left_shares_.clear();
  for (int i = 0; verdict.usable && i < check_.minimum().size(); ++i) {
    const double share = check_.profile(i).probability_below(check_.minimum()[i]);
    left_shares_.push_back(share > kEmpty && share < 1 - kEmpty ? share : 0.5);
  }
  return verdict;
}

Draw SubstituteMap::draw(const Vector& reference, Vector& position) {
  position.resize(reference.size());
  double log_density = 0;
  for (int i = 0; i < position.size(); ++i) {
    const bool left = reference[i] < 0;
    const double side = left ? left_shares_[i] : 1 - left_shares_[i];
    const double beyond = 2 * side * normal_probability(-std::fabs(reference[i]));
    const Profile::Point point = check_.profile(i).quantile(left ? beyond : 1 - beyond);
    position[i] = point.at;
    log_density += point.log_density - std::log(2 * side);
  }
  return {log_density};
}

}  // namespace ipf
