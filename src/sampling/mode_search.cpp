#include "sampling/mode_search.h"

#include <algorithm>

#include "base/order.h"

namespace ipf {
namespace {

constexpr std::size_t kMostModes = 100;
// Of the logarithm of a mode's mass, below the heaviest.
constexpr double kNegligible = 25;

// How far F goes along `direction` before it has risen by 2, as it does at two standard deviations
// of a Gaussian. Infinite if it never does.
double half_width(Objective& objective, const Vector& x, const double floor,
                  const Vector& direction) {
  double lower = 0, upper = kInf, length = 2;
  for (int iteration = 0; iteration < 60 && upper > 1.05 * lower; ++iteration) {
    const double rise = objective.value(x + length * direction) - floor;
    if (std::fabs(rise - 2) < 0.05) return length;
    (rise < 2 ? lower : upper) = length;
    length = upper == kInf ? 4 * lower : lower == 0 ? upper / 4 : (lower + upper) / 2;
  }
  return upper;
}

// The Hessian gives the axes. Their lengths are measured, as it misleads where the minimum is flat,
// at a kink or at the edge of the domain. False if one of them is infinite.
bool measure(Objective& objective, const Vector& x, const double floor, Mode& mode) {
  const int size = objective.size();
  Matrix axes(size, size);
  for (int j = 0; j < size; ++j) {
    Vector axis = Vector::Unit(size, j);
    objective.stretch(axis);
    const double width =
        half_width(objective, x, floor, axis) + half_width(objective, x, floor, -axis);
    if (width == kInf) return false;
    axes.col(j) = axis * width / 4;
    Workers::poll_current();
  }
  Ellipsoid& extent = mode.extent = {x, Matrix::Zero(size, size)};
  add_outer(view(extent.lower), const_view(axes), 1);
  const Vector variances = extent.lower.diagonal();
  if (!cholesky(view(extent.lower))) extent.lower = variances.cwiseSqrt().asDiagonal();
  extent.lower.triangularView<Eigen::StrictlyUpper>().setZero();
  mode.log_mass = log_determinant(const_view(extent.lower)) - floor;
  return true;
}

class Search {
 public:
  Search(Objective& objective, Stream& stream) : objective_(objective), stream_(stream) {}

  // True if the descent from x found a new mode that matters.
  bool descend_from(Vector x);
  // False if F was infinite at every point tried.
  bool propose(Vector& x);
  ModeSearch finish();

 private:
  Objective& objective_;
  Stream& stream_;
  ModeSearch modes_;
  double heaviest_ = -kInf, lowest_ = kInf;
};

bool Search::descend_from(Vector x) {
  const Vector start = x;
  const bool converged = objective_.minimise(x);
  const double floor = objective_.value(x);
  // A descent that stalled far above the best minimum has found nothing.
  if (floor == kInf || (!converged && floor > lowest_ + kNegligible)) return false;
  Vector work;
  for (const Mode& mode : modes_.found) {
    if (mode.extent.distance(x, work) < (converged ? 0.25 : 4)) return false;
  }
  Mode mode;
  if (!measure(objective_, x, floor, mode)) {
    modes_.improper = modes_.improper || floor < lowest_ + 1;
    return false;
  }
  // A descent into a pole of the density leaves the mass behind.
  Mode first;
  const bool leaves_mass = !converged &&
                           measure(objective_, start, objective_.value(start), first) &&
                           first.log_mass > mode.log_mass;
  const double log_mass = (leaves_mass ? first : mode).log_mass;
  if (!(log_mass > heaviest_ - kNegligible)) return false;
  heaviest_ = std::max(heaviest_, log_mass);
  lowest_ = std::min(lowest_, floor);
  modes_.found.push_back(std::move(mode));
  if (leaves_mass) modes_.found.push_back(std::move(first));
  return true;
}

// Jumps from a known mode by 2 to 1,000 of its standard deviations, or from the user's start by a
// multiple of its own size. A dip on the way out is the best sign of another basin.
bool Search::propose(Vector& x) {
  constexpr int kPoints = 48, kAttempts = 20;
  const int size = objective_.size();
  std::array<double, kPoints> at, values;
  Vector origin, direction(size);
  for (int attempt = 0; attempt < kAttempts; ++attempt) {
    fill_normal(stream_, direction);
    if (modes_.found.empty() || stream_.uniform() < 0.25) {
      objective_.start(origin);
      direction = direction.cwiseProduct(origin.cwiseAbs().cwiseMax(1.0)) / 10;
    } else {
      const Ellipsoid& from = modes_.found[stream_.bits() % modes_.found.size()].extent;
      origin = from.centre;
      direction = from.lower.lazyProduct(direction).eval();
    }
    const double phase = stream_.uniform();
    for (int k = 0; k < kPoints; ++k) at[k] = 2 * std::pow(500, (k + phase) / kPoints);
    objective_.scan(origin, direction, at.data(), values.data(), kPoints);
    int chosen = -1, dips = 0;
    for (int k = 1; k + 1 < kPoints; ++k) {
      const bool dip = values[k] < values[k - 1] && values[k] <= values[k + 1];
      if (dip && stream_.bits() % ++dips == 0) chosen = k;
    }
    if (chosen < 0) chosen = static_cast<int>(stream_.bits() % kPoints);
    x = origin + at[chosen] * direction;
    if (values[chosen] < kInf) return true;
  }
  return false;
}

ModeSearch Search::finish() {
  std::vector<Mode>& found = modes_.found;
  sort_falling(found, [](const Mode& mode) { return mode.log_mass; });
  while (!found.empty() &&
         (found.size() > kMostModes || found.back().log_mass < heaviest_ - kNegligible)) {
    found.pop_back();
    modes_.crowded = modes_.crowded || found.size() >= kMostModes;
  }
  return std::move(modes_);
}

}  // namespace

double Ellipsoid::distance(const Vector& x, Vector& work) const {
  work = x - centre;
  solve_lower(const_view(lower), work.data());
  return work.squaredNorm();
}

// It stops after a run of descents that find nothing new. A descent costs at least size^2
// evaluations, so the run is shorter for many variables.
ModeSearch search_for_modes(Objective& objective, Stream& stream) {
  const double size = objective.size();
  const int patience = static_cast<int>(std::clamp(1e4 / (size * size), 10.0, 300.0));
  Search search(objective, stream);
  Vector x;
  objective.start(x);
  search.descend_from(x);
  for (int idle = 0, done = 0; idle < patience && done < 10 * patience; ++done) {
    idle = search.propose(x) && search.descend_from(x) ? 0 : idle + 1;
  }
  return search.finish();
}

}  // namespace ipf
