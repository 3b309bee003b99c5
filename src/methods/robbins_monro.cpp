#include "methods/robbins_monro.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/lu.h"

namespace ipf {
namespace {

// In units: the half-width of the differences, and the distance over which their slope is trusted.
constexpr double kWidth = 0.25, kTrusted = 0.75;
constexpr int kFewestAveraged = 10, kMostHalvings = 10;
// Gains that fall more slowly than 1 / n forget their start sooner, and averaging removes the
// noise.
constexpr double kGainDecay = 0.6;

using Values = Eigen::ArrayXd;

Values as_values(const Point& point) {
  return Eigen::Map<const Values>(point.data(), static_cast<Eigen::Index>(point.size()));
}
Point as_point(const Values& values) { return {values.data(), values.data() + values.size()}; }

// Adds the iterate a step away, or as much of the step as leads to a point that has a statistic.
bool take_step(Approximation& trace, const Statistic& statistic, Values step) {
  for (int halving = 0; halving <= kMostHalvings; ++halving, step /= 2) {
    Point point = as_point(as_values(trace.points.back()) + step);
    Point value = statistic(point, static_cast<int>(trace.points.size()));
    if (value.empty()) continue;
    trace.points.push_back(std::move(point));
    trace.statistics.push_back(std::move(value));
    return true;
  }
  trace.outcome = Outcome::stuck;
  return false;
}

Approximation begin_at(const Statistic& statistic, const Point& start) {
  Approximation trace{{start}, {statistic(start, 0)}};
  if (trace.statistics.back().empty()) trace.outcome = Outcome::stuck;
  return trace;
}

class RootSearch {
 public:
  RootSearch(const Statistic& statistic, const Point& start, const SearchRule& rule)
      : statistic_(statistic), rule_(rule), trace_(begin_at(statistic, start)) {}

  Approximation run() && {
    while (going() && approach()) average();
    if (trace_.outcome == Outcome::finished) trace_.outcome = Outcome::unsettled;
    return std::move(trace_);
  }

 private:
  int steps_left() const {
    return rule_.max_iterations + 1 - static_cast<int>(trace_.points.size());
  }
  bool going() const { return trace_.outcome == Outcome::finished && steps_left() > 0; }
  Values here() const { return as_values(trace_.points.back()); }

  // Measures the slope of T here, per unit, on one side only if the other has no statistic.
  void measure_slope() {
    const Values least = as_values(rule_.least_units), centre = here();
    const int replicate = static_cast<int>(trace_.points.size()) - 1;
    units_ = (least > 0).select(centre.abs().max(least), 1.0);
    slope_.setZero(centre.size(), centre.size());
    for (Eigen::Index j = 0; j < centre.size(); ++j) {
      int sides = 0;
      for (const double side : {-kWidth, kWidth}) {
        Point point = trace_.points.back();
        point[j] += side * units_[j];
        const Point value = statistic_(point, replicate);
        if (value.empty()) continue;
        slope_.col(j).array() += (as_values(value) - as_values(trace_.statistics.back())) / side;
        ++sides;
      }
      slope_.col(j) /= std::max(sides, 1);
    }
  }

  // The way from here to the root, in units, if T were linear. Empty if the slope is singular.
  Values newton_step() const {
    const Eigen::Index size = slope_.rows();
    Eigen::MatrixXd system(size, size + 1);
    system << slope_, as_values(trace_.statistics.back()).matrix();
    const Determinant determinant = eliminate(MatrixView(system.data(), size, size + 1));
    if (determinant.sign == 0 || !system.col(size).allFinite()) return {};
    return -system.col(size).array();
  }

  static Values shorten(const Values& step, const double longest) {
    return step * (longest / std::max(step.abs().maxCoeff(), longest));
  }

  // Newton steps, which get shorter each time they turn back. True once the root is near.
  bool approach() {
    double longest = 1;
    Values previous = Values::Zero(here().size());
    while (going()) {
      measure_slope();
      const Values step = newton_step();
      if (step.size() == 0) {
        trace_.outcome = Outcome::unresponsive;
        return false;
      }
      if ((step * previous).sum() < 0) longest /= 2;
      previous = shorten(step, longest);
      take_step(trace_, statistic_, previous * units_);
      if (previous.abs().maxCoeff() < kWidth) return true;
    }
    return false;
  }

  // Robbins-Monro steps. The mean of the iterates has settled when the mean of their Newton steps,
  // which is its distance from the root, and the standard error of that are within the tolerance.
  void average() {
    const Values origin = here(), zero = Values::Zero(origin.size());
    Values offsets = zero, steps = zero, roots = zero, root_squares = zero;
    for (int count = 1; going(); ++count) {
      const Values offset = (here() - origin) / units_, step = newton_step();
      if (step.size() == 0) trace_.outcome = Outcome::unresponsive;
      if (step.size() == 0 || offset.abs().maxCoeff() > kTrusted) return;
      const double n = count;
      offsets += offset;
      steps += step;
      roots += offset + step;
      root_squares += (offset + step).square();
      const double variance = (root_squares - roots.square() / n).maxCoeff() / std::max(n - 1, 1.0);
      const bool settled = count >= kFewestAveraged &&
                           variance / n <= rule_.tolerance * rule_.tolerance &&
                           steps.abs().maxCoeff() / n <= rule_.tolerance;
      if (!settled && (steps_left() > 1 || count == 1)) {
        take_step(trace_, statistic_, shorten(step * std::pow(n, -kGainDecay), kWidth) * units_);
      } else if (take_step(trace_, statistic_, (offsets / n - offset) * units_)) {
        trace_.outcome = settled ? Outcome::settled : Outcome::unsettled;
        trace_.averaged = count;
      }
    }
  }

  const Statistic& statistic_;
  const SearchRule& rule_;
  Approximation trace_;
  Values units_;
  Eigen::MatrixXd slope_;
};

}  // namespace

Approximation follow_gains(const Statistic& statistic, const Point& start,
                           const std::vector<double>& gains) {
  Approximation trace = begin_at(statistic, start);
  for (const double gain : gains) {
    if (trace.outcome == Outcome::stuck) break;
    take_step(trace, statistic, gain * as_values(trace.statistics.back()));
  }
  return trace;
}

Approximation find_root(const Statistic& statistic, const Point& start, const SearchRule& rule) {
  return RootSearch(statistic, start, rule).run();
}

}  // namespace ipf
