#include "proposals/plan/beam.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/order.h"

namespace ipf {
namespace {

// The first of those that are least surprised.
template <class Item, class SurpriseOf>
int tracker_among(const std::vector<Item>& items, const SurpriseOf& surprise_of) {
  const auto is_calmer = [&](const Item& a, const Item& b) {
    return surprise_of(a) < surprise_of(b);
  };
  return static_cast<int>(std::min_element(items.begin(), items.end(), is_calmer) - items.begin());
}

bool overlap(const Gaussian& a, const Gaussian& b, const double squared_sds) {
  const auto rounding = 1e-20 * a.mean.array().square();
  return ((a.mean - b.mean).array().square() <=
          squared_sds * (a.variances() + b.variances()) + rounding)
      .all();
}

// The direction in which a guide's start is least certain, as a unit vector in the coordinates z,
// and its variance there (inverse iteration).
std::pair<Vector, double> widest_direction(const Guide& guide, const Control& control) {
  Vector direction = Vector::LinSpaced(guide.start_lower.rows(), 1, 2).normalized();
  double variance = 0;
  for (int iteration = 0; iteration < control.guide_iterations; ++iteration) {
    solve_both(const_view(guide.start_lower), direction.data());
    variance = direction.norm();
    direction /= variance;
  }
  return {direction, variance};
}

}  // namespace

// The probes report their worst state, and among many states one looks bad by chance. So a report
// that would matter is pooled with more, whose number follows the logarithm of the states.
double Beam::nonlinearity(const int row, const Gaussian& start, Stream& stream) {
  const auto most_rounds = static_cast<int>(std::log2(problem_.model.state_count));
  double squares = 0;
  for (int round = 1;; ++round) {
    pilot_.place(start.mean, start.root, stream);
    const double found = pilot_.advance(row, nullptr, stream);
    squares += found * found;
    const double pooled = std::sqrt(squares / round);
    const bool is_doubtful = pooled > control_.slight_nonlinearity && pooled < 1;
    if (!is_doubtful || round >= most_rounds) return pooled;
  }
}

// Where the dynamics are sharply nonlinear, Gaussians fit badly and are dear to find. Bootstrap
// draws do better if the data say little, or after a long gap if a few tries reach the data often
// enough.
bool Beam::prefers_bootstrap(BeamRow& here, const int row, const Cloud* cloud, Stream& stream) {
  const Gaussian whole = pool(here.starts);
  here.nonlinearity = nonlinearity(row, whole, stream);
  // That ends the look-ahead, which alone can draw a constant well. And with exact data it may be
  // the landing that is nonlinear, which is part of the observation.
  if (!(here.nonlinearity > 1) || problem_.model.has_unknown_constant ||
      !problem_.model.equations.exact.empty() || !problem_.derivatives().linear_observations ||
      !problem_.schedule.observed(row)) {
    return false;
  }
  const bool long_gap = problem_.schedule.length(row) >= control_.long_gap;
  const double variance = pilot_.bootstrap_variance(row, whole, cloud, stream);
  if (!(variance < (long_gap ? control_.bootstrap_variance : control_.short_gap_variance)))
    return false;
  here.bootstrap_tries = tries_for(variance, control_);
  return true;
}

void Beam::find_ways(BeamRow& here, const int row, const Cloud* cloud, const Seed seed,
                     const Thoroughness thoroughness) {
  Stream stream(seed, Purpose::pilot, row);
  if (stand_ins_ != nullptr) stand_ins_->cover(row, here.starts, seed);
  if (thoroughness != Thoroughness::local && prefers_bootstrap(here, row, cloud, stream)) return;
  for (int from = 0; from < static_cast<int>(here.starts.size()); ++from) {
    const Component& start = here.starts[from];
    const double own =
        here.starts.size() == 1 ? here.nonlinearity : nonlinearity(row, start.state, stream);
    const Thoroughness effort =
        from == 0 ? thoroughness : std::min(thoroughness, Thoroughness::brief);
    for (Guide& guide :
         find_modes(problem_, row, start.state, own, effort, solver_, pilot_, stream)) {
      const double log_mass = start.log_mass + guide.log_evidence;
      here.ways.push_back({std::move(guide), from, log_mass});
    }
  }
  sort_falling(here.ways, [](const Way& way) { return way.log_mass; });
}

// Its mass is what the real start would give it, which is too little if the change was gradual.
void Beam::leap(const BeamRow& here, const int tracker, const int row, const Seed seed,
                std::vector<Arrival>& arrivals) {
  const Component& start = here.starts[tracker];
  Gaussian wide = start.state;
  const double width = 1 + start.surprise / 2;
  wide.root *= width;
  Stream stream(seed, Purpose::pilot, row, 1);
  const std::vector<Guide> modes =
      find_modes(problem_, row, wide, kInf, Thoroughness::brief, solver_, pilot_, stream);
  if (modes.empty()) return;
  const Guide& best = modes.front();
  const double extra_cost =
      (width * width - 1) * best.path.z.squaredNorm() / 2 + control_.notable_mode;
  arrivals.push_back(
      {{solver_.conclude(best.path, wide), start.log_mass + best.log_evidence - extra_cost,
        std::max(0.0, solver_.surprise(best.path))},
       {}});
}

// Data that leave the start less certain than it was are pulling it apart, though no one row may
// show two modes. So each half of it goes on by itself. Returns nothing otherwise.
std::vector<Component> Beam::fork(const Way& way, const Component& start) {
  constexpr double kOffset = 0.8, kWidth = 0.6;  // the moments of a half-normal
  if (way.guide.start_lower.rows() == 0 || !way.guide.converged) return {};
  const auto [direction, variance] = widest_direction(way.guide, control_);
  if (!(variance > control_.notable_ratio)) return {};
  const Vector axis = start.state.root.lazyProduct(direction);
  std::vector<Component> halves;
  for (const double side : {kOffset, -kOffset}) {
    Gaussian half = start.state;
    half.mean += side * axis;
    half.root -= (1 - kWidth) * axis.lazyProduct(direction.transpose());
    Guide guide;
    guide.path = way.guide.path;
    guide.path.z -= direction * direction.dot(guide.path.z);
    solver_.evaluate(guide.path, half);
    solver_.minimise(guide, half, control_.search_tolerance, control_.guide_iterations);
    if (!guide.converged) return {};
    halves.push_back(
        {solver_.conclude(guide.path, half), start.log_mass + guide.log_evidence - std::log(2)});
  }
  return halves;
}

std::vector<Beam::Arrival> Beam::merge(std::vector<Arrival> arrivals) const {
  const auto log_mass = [](const Arrival& arrival) { return arrival.component.log_mass; };
  sort_falling(arrivals, log_mass);
  std::vector<Arrival> merged;
  for (Arrival& arrival : arrivals) {
    const Component& light = arrival.component;
    const auto host = std::find_if(merged.begin(), merged.end(), [&](const Arrival& other) {
      return overlap(other.component.state, light.state, control_.same_mode);
    });
    if (host == merged.end()) {
      merged.push_back(std::move(arrival));
      continue;
    }
    Component& heavy = host->component;
    const double odds = std::exp(light.log_mass - heavy.log_mass);
    heavy.state.merge(light.state, odds / (1 + odds));
    heavy.log_mass += std::log1p(odds);
    for (const int way : arrival.ways) {
      if (std::count(host->ways.begin(), host->ways.end(), way) == 0) host->ways.push_back(way);
    }
  }
  sort_falling(merged, log_mass);
  return merged;
}

std::vector<Component> Beam::advance(BeamRow& here, const int row, const Seed seed,
                                     const Thoroughness thoroughness) {
  const bool searches = thoroughness != Thoroughness::local;
  std::vector<Arrival> arrivals;
  const int tracker = tracker_among(here.starts, [](const Component& one) { return one.surprise; });
  double least_added = kInf;
  for (int k = 0; k < static_cast<int>(here.ways.size()); ++k) {
    const Way& way = here.ways[k];
    const Component& start = here.starts[way.from];
    const double added = std::min(solver_.surprise(way.guide.path), 2 * control_.notable_surprise);
    if (way.from == tracker) least_added = std::min(least_added, added);
    std::vector<Component> ends = searches ? fork(way, start) : std::vector<Component>();
    if (ends.empty()) ends.push_back({solver_.conclude(way.guide.path, start.state), way.log_mass});
    for (Component& end : ends) {
      end.surprise = std::max(0.0, start.surprise + added);
      end.is_half = ends.size() > 1 || (start.is_half && here.ways.size() == here.starts.size());
      arrivals.push_back({std::move(end), {k}});
    }
  }
  if (searches && here.starts[tracker].surprise > control_.notable_surprise && least_added > 0) {
    leap(here, tracker, row, seed, arrivals);
  }
  arrivals = merge(std::move(arrivals));

  const int heir =
      tracker_among(arrivals, [](const Arrival& one) { return one.component.surprise; });
  const auto is_tracked = [&](const int way) { return here.ways[way].from == tracker; };
  // The odds between values of a constant can turn at any later row, as nothing forgets them.
  const double least = arrivals.front().component.log_mass -
                       (problem_.model.has_unknown_constant ? 2 : 1) * control_.negligible_mode();
  std::vector<Component> next;
  for (int k = 0; k < static_cast<int>(arrivals.size()); ++k) {
    Arrival& arrival = arrivals[k];
    if (k != heir && (k >= control_.most_modes || arrival.component.log_mass < least)) continue;
    const auto to = static_cast<int>(next.size());
    for (const int way : arrival.ways) here.links.push_back({way, to, false});
    if (k == heir && std::none_of(arrival.ways.begin(), arrival.ways.end(), is_tracked)) {
      int way = 0;
      while (way < static_cast<int>(here.ways.size()) && !is_tracked(way)) ++way;
      if (way < static_cast<int>(here.ways.size()) && (k > 0 || arrival.ways.empty()))
        here.links.push_back({way, to, true});
    }
    next.push_back(std::move(arrival.component));
  }
  return next;
}

}  // namespace ipf
