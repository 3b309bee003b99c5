// Stochastic approximation: solves E[T(z)] = 0 from noisy values of T.
#pragma once

#include <cstdint>
#include <functional>
#include <vector>

namespace ipf {

using Point = std::vector<double>;

// T at a point, with a value for each coordinate, or nothing if it cannot be had there. Calls with
// the same `replicate` share their random numbers.
using Statistic = std::function<Point(const Point& point, int replicate)>;

enum class Outcome : std::uint8_t { finished, settled, unsettled, unresponsive, stuck };

// Each iterate, from the start on, with its statistic. The last is the result.
struct Approximation {
  std::vector<Point> points, statistics;
  Outcome outcome = Outcome::finished;
  int averaged = 0;  // how many iterates the last is the mean of
};

// The paper's iteration, z <- z + gain T(z), with one step for each gain.
Approximation follow_gains(const Statistic& statistic, const Point& start,
                           const std::vector<double>& gains);

struct SearchRule {
  int max_iterations;
  double tolerance;
  // A coordinate's unit of distance is its own size, but at least this. Where this is 0, it is 1.
  Point least_units;
};

// Takes its gain from the measured slope of T, and averages its iterates until they settle.
Approximation find_root(const Statistic& statistic, const Point& start, const SearchRule& rule);

}  // namespace ipf
