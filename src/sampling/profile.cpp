#include "sampling/profile.h"

#include <algorithm>
#include <cmath>

namespace ipf {
namespace {

constexpr int kMostRounds = 200, kExploringRounds = 20;
constexpr std::size_t kMostNodes = 1 << 20;
constexpr double kFurthest = 1e100;
// A tail or an unresolved cell with more of the mass than this is a sign of divergence.
constexpr double kSuspectShare = 1e-3;

// The share of a cell's mass that lies in the first `part` of it, if F rises by `rise` across it.
double share_of_cell(const double part, const double rise) {
  if (rise < 0) return 1 - share_of_cell(1 - part, -rise);
  return rise < 1e-12 ? part : std::expm1(-rise * part) / std::expm1(-rise);
}

double part_of_cell(const double share, const double rise) {
  if (rise < 0) return 1 - part_of_cell(1 - share, -rise);
  return rise < 1e-12 ? share : std::min(1.0, -std::log1p(share * std::expm1(-rise)) / rise);
}

}  // namespace

void Profile::build(Objective& objective, const Vector& centre, const int axis, const double scale,
                    const Effort& effort) {
  middle_ = centre[axis];
  origin_ = centre;
  origin_[axis] = 0;
  direction_.setZero(centre.size());
  direction_[axis] = 1;
  at_.clear();
  value_.clear();
  lay_grid(scale, effort);
  for (int round = 0; !fresh_at_.empty(); ++round) {
    add_fresh_nodes(objective);
    integrate();
    if (!has_mass()) return;
    if (tail_mass(0) > effort.negligible * total_) extend_tail(0);
    split_coarse_cells(effort, round < kExploringRounds);
    if (tail_mass(cell_count()) > effort.negligible * total_) extend_tail(cell_count());
    if (round == kMostRounds || at_.size() > kMostNodes) return;
  }
}

// The nodes are scale * sinh(k step): even near the middle, and geometric far from it.
void Profile::lay_grid(double scale, const Effort& effort) {
  scale = std::max(scale, 1e-9 * std::fabs(middle_));
  const int half = effort.grid / 2 - 1;
  const double ratio = std::exp(std::asinh(effort.extent) / half);
  fresh_at_.assign(2 * half + 1, middle_);
  double up = scale / 2, down = scale / 2;
  for (int k = 1; k <= half; ++k) {
    up *= ratio;
    down /= ratio;
    fresh_at_[half + k] += up - down;
    fresh_at_[half - k] -= up - down;
  }
}

void Profile::extend_tail(const int node) {
  double distance = at_[node] - middle_;
  for (int k = 0; k < 16 && std::fabs(distance) < kFurthest; ++k) {
    distance *= 1.25;
    fresh_at_.insert(node == 0 ? fresh_at_.begin() : fresh_at_.end(), middle_ + distance);
  }
}

// Merges from the back, so that it needs no second copy.
void Profile::add_fresh_nodes(Objective& objective) {
  std::size_t fresh = fresh_at_.size(), old = at_.size();
  fresh_value_.resize(fresh);
  objective.scan(origin_, direction_, fresh_at_.data(), fresh_value_.data(),
                 static_cast<int>(fresh));
  at_.resize(old + fresh);
  value_.resize(old + fresh);
  while (fresh > 0) {
    const std::size_t to = old + fresh - 1;
    if (old > 0 && at_[old - 1] > fresh_at_[fresh - 1]) {
      at_[to] = at_[--old];
      value_[to] = value_[old];
    } else {
      at_[to] = fresh_at_[--fresh];
      value_[to] = fresh_value_[fresh];
    }
  }
  fresh_at_.clear();
}

// A cell at the edge of F's domain is level with its finite end.
double Profile::rise(const int cell) const {
  const double difference = value_[cell + 1] - value_[cell];
  return std::isfinite(difference) ? difference : 0;
}

void Profile::integrate() {
  lowest_ = static_cast<int>(std::min_element(value_.begin(), value_.end()) - value_.begin());
  total_ = 0;
  if (lowest_value() == kInf) return;
  density_.resize(at_.size());
  below_.resize(at_.size());
  for (std::size_t node = 0; node < at_.size(); ++node) {
    const double above = value_[node] - lowest_value();
    density_[node] = above < 300 ? std::exp(-above) : 0;
  }
  below_[0] = tail_mass(0);
  for (int cell = 0; cell < cell_count(); ++cell) {
    const double left = density_[cell], right = density_[cell + 1], change = rise(cell);
    const double mean = change == 0                ? std::max(left, right)
                        : std::fabs(change) < 1e-5 ? (left + right) / 2
                                                   : (left - right) / change;
    below_[cell + 1] = below_[cell] + width(cell) * mean;
  }
  total_ = below_.back() + tail_mass(cell_count());
}

// |F''| at a node, by divided differences. It is infinite next to the edge of the domain.
double Profile::curvature(const int node) const {
  if (node == 0 || node == cell_count()) return 0;
  if (value_[node - 1] + value_[node] + value_[node + 1] == kInf) return kInf;
  const double change = rise(node) / width(node) - rise(node - 1) / width(node - 1);
  return 2 * std::fabs(change) / (at_[node + 1] - at_[node - 1]);
}

bool Profile::is_dip(const int node) const {
  return node > 0 && node < cell_count() && value_[node] < value_[node - 1] &&
         value_[node] <= value_[node + 1];
}

// A dip is explored even if it seems to have no mass, since a narrow mode may hide in it.
void Profile::split_coarse_cells(const Effort& effort, const bool explore) {
  piled_up_ = false;
  for (int cell = 0; cell < cell_count(); ++cell) {
    const double span = width(cell);
    const double most_mass = span * std::max(density_[cell], density_[cell + 1]);
    const bool matters =
        most_mass > effort.negligible * total_ || (explore && (is_dip(cell) || is_dip(cell + 1)));
    if (!matters) continue;
    if (std::max(curvature(cell), curvature(cell + 1)) * span * span / 8 <= effort.tolerance)
      continue;
    piled_up_ = piled_up_ || most_mass > kSuspectShare * total_;
    const double midpoint = at_[cell] + span / 2;
    if (midpoint > at_[cell] && midpoint < at_[cell + 1]) fresh_at_.push_back(midpoint);
  }
}

bool Profile::integrable() const {
  return !piled_up_ && tail_mass(0) + tail_mass(cell_count()) < kSuspectShare * total_;
}

Profile::Interval Profile::lowest_bracket() const {
  return {at_[std::max(lowest_ - 1, 0)], at_[std::min(lowest_ + 1, cell_count())]};
}

Profile::Point Profile::in_tail(const int node, const double mass_beyond) const {
  const double share = mass_beyond / tail_mass(node);
  return {middle_ + (at_[node] - middle_) / share,
          std::log(density_[node] * share * share / total_)};
}

Profile::Point Profile::quantile(const double probability) const {
  const double wanted = std::clamp(probability, 0x1p-100, 1 - 0x1p-52) * total_;
  if (wanted < below_.front()) return in_tail(0, wanted);
  if (wanted >= below_.back()) return in_tail(cell_count(), total_ - wanted);
  const auto after = std::upper_bound(below_.begin(), below_.end(), wanted);
  const int cell = static_cast<int>(after - below_.begin()) - 1;
  const double change = rise(cell);
  const double part = part_of_cell((wanted - below_[cell]) / mass(cell), change);
  const double left = value_[cell] < kInf ? value_[cell] : value_[cell + 1];
  return {at_[cell] + part * width(cell), lowest_value() - left - change * part - std::log(total_)};
}

double Profile::probability_below(const double x) const {
  if (x <= at_.front()) return below_.front() * (at_.front() - middle_) / (x - middle_) / total_;
  if (x >= at_.back()) {
    return 1 - tail_mass(cell_count()) * (at_.back() - middle_) / (x - middle_) / total_;
  }
  const int cell = static_cast<int>(std::upper_bound(at_.begin(), at_.end(), x) - at_.begin()) - 1;
  const double share = share_of_cell((x - at_[cell]) / width(cell), rise(cell));
  return (below_[cell] + share * mass(cell)) / total_;
}

double Profile::stray_share() const {
  const double rounding = 1e-12 * (1 + std::fabs(lowest_value()));
  double stray = 0;
  for (const int side : {-1, 1}) {
    double ridge = lowest_value();
    int level_cells = 0;
    for (int node = lowest_ + side; node >= 0 && node <= cell_count(); node += side) {
      // One level cell may merely straddle the minimum.
      level_cells = value_[node] == value_[node - side] ? level_cells + 1 : 0;
      const bool hidden = value_[node] < ridge - rounding || level_cells > 1;
      if (hidden) stray += mass(std::min(node, node - side));
      ridge = std::max(ridge, value_[node]);
    }
  }
  return stray / total_;
}

double Profile::share_above(const double rise) const {
  double above = 0;
  for (int cell = 0; cell < cell_count(); ++cell) {
    if (std::min(value_[cell], value_[cell + 1]) > lowest_value() + rise) above += mass(cell);
  }
  return above / total_;
}

}  // namespace ipf
