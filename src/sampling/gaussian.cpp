#include "sampling/gaussian.h"

namespace ipf {

Verdict LaplaceMap::fit(Stream& stream) {
  Verdict verdict = check_.run(stream);
  verdict.usable = verdict.usable && check_.smooth();
  verdict.out_of_reach =
      verdict.usable && check_.shape(stream).far > check_.effort().most_out_of_reach;
  return verdict;
}

Draw LaplaceMap::draw(const Vector& reference, Vector& position) {
  position = reference;
  objective_.stretch(position);
  position += check_.minimum();
  return {log_normal_density(reference) - objective_.log_stretch()};
}

// For a quadratic F, the mean square of the weight is the integral of exp(-y' (A - Lambda / 2) y).
Verdict TraceMap::fit(Stream& stream) {
  Verdict verdict = LaplaceMap::fit(stream);
  if (!verdict.usable) return verdict;
  const double mean_curvature = objective_.trace() / objective_.size();
  spread_ = 1 / std::sqrt(mean_curvature);
  verdict.usable = spread_ > 0 && spread_ < kInf;
  verdict.violated = verdict.usable && !objective_.curvature_exceeds(mean_curvature / 2);
  return verdict;
}

Draw TraceMap::draw(const Vector& reference, Vector& position) {
  position = check_.minimum() + spread_ * reference;
  return {log_normal_density(reference) - objective_.size() * std::log(spread_)};
}

}  // namespace ipf
