#include "sampling/mode_mixture.h"

#include <algorithm>
#include <numeric>

#include "base/special.h"

namespace ipf {
namespace {

template <class Shares>
double sum_of(const Shares& shares) {
  return std::accumulate(shares.begin(), shares.end(), 0.0);
}

double log_constant(const int freedom, const int size) {
  if (freedom == 0) return -size * kLogTwoPi / 2;
  return log_gamma((freedom + size) / 2.0) - log_gamma(freedom / 2.0) -
         size * std::log(freedom * kPi) / 2;
}

}  // namespace

// Every component and every tail keeps a share, however little the pilots saw of it.
void ModeMixture::normalise() {
  constexpr double kEvenShare = 0.05, kTailShare = 0.04;
  double total = 0;
  for (const Component& component : components_) total += sum_of(component.share);
  for (Component& component : components_) {
    const double own = sum_of(component.share);
    const double share =
        (1 - kEvenShare) * own / total + kEvenShare / static_cast<double>(components_.size());
    const double log_volume = log_determinant(const_view(component.extent.lower));
    for (int t = 0; t < kTails; ++t) {
      const double part = own > 0 ? component.share[t] / own : 1.0 / kTails;
      component.share[t] = share * (kTailShare + (1 - kTails * kTailShare) * part);
      component.log_factor[t] =
          std::log(component.share[t]) + log_constant(kFreedom[t], size_) - log_volume;
    }
  }
}

double ModeMixture::log_density(const Vector& x) {
  responsibilities_.clear();
  distances_.clear();
  for (const Component& component : components_) {
    const double distance = component.extent.distance(x, work_);
    distances_.push_back(distance);
    for (int t = 0; t < kTails; ++t) {
      const int freedom = kFreedom[t];
      const double fall =
          freedom == 0 ? distance : (freedom + size_) * std::log(1 + distance / freedom);
      responsibilities_.push_back(component.log_factor[t] - fall / 2);
    }
  }
  const double largest = *std::max_element(responsibilities_.begin(), responsibilities_.end());
  for (double& term : responsibilities_) term = term > largest - 30 ? std::exp(term - largest) : 0;
  const double sum = sum_of(responsibilities_);
  for (double& term : responsibilities_) term /= sum;
  return largest + std::log(sum);
}

void ModeMixture::place(const Ellipsoid& extent, const Vector& reference, const double spread,
                        Vector& x) const {
  x = extent.centre;
  for (int j = 0; j < size_; ++j) x += extent.lower.col(j) * (spread * reference[j]);
}

Draw ModeMixture::draw(const Vector& reference, Vector& position) {
  const std::size_t last = components_.size() * kTails - 1;
  double rest = normal_probability(reference[size_]);
  std::size_t term = 0;
  while (term < last && (rest -= components_[term / kTails].share[term % kTails]) > 0) ++term;
  const Ellipsoid& extent = components_[term / kTails].extent;
  const int freedom = kFreedom[term % kTails];
  const double spread =
      freedom == 0 ? 1 : std::sqrt(freedom) / reference.segment(size_ + 1, freedom).norm();
  place(extent, reference, spread, position);
  return {log_density(position)};
}

// A Cauchy draw is a Gaussian one over |z|, so these are its draws with |z| below a small bound.
double ModeMixture::share_out_of_reach(Objective& objective, Stream& stream) {
  constexpr int kDraws = 500;
  constexpr double kBound = 1e-4;
  const Component& heaviest = components_.front();
  Vector reference(size_), x;
  Matrix points(size_, kDraws);
  Eigen::ArrayXd log_densities(kDraws);
  for (int i = 0; i < kDraws; ++i) {
    fill_normal(stream, reference);
    place(heaviest.extent, reference, kDraws / (kBound * (i + 0.5)), x);
    points.col(i) = x;
    log_densities[i] = log_density(x);
  }
  const double sum = (-objective.values(points).array() - log_densities - log_total_).exp().sum();
  return heaviest.share.back() * (2 * normal_probability(kBound) - 1) * sum / kDraws;
}

ModeMixture::Pilot ModeMixture::run_pilot(Objective& objective, const int count, Stream& stream) {
  Pilot pilot{Matrix(size_, count), Vector(count)};
  Vector reference(size_ + kExtraReferences), x;
  for (int i = 0; i < count; ++i) {
    fill_normal(stream, reference);
    pilot.weights[i] = draw(reference, x).log_density;
    pilot.points.col(i) = x;
  }
  pilot.weights = -(objective.values(pilot.points) + pilot.weights).unaryExpr(&or_infinite);
  const double largest = pilot.weights.maxCoeff();
  if (largest == -kInf) return pilot;
  for (int i = 0; i < count; ++i) pilot.weights[i] = std::exp(pilot.weights[i] - largest);
  pilot.log_total = largest + std::log(pilot.weights.mean());
  pilot.weights /= pilot.weights.sum();
  pilot.efficiency = 1 / (pilot.weights.squaredNorm() * count);
  return pilot;
}

// One step of EM on the weighted pilot. Each component moves only as far as the effective number of
// its points warrants, against the number of its parameters.
void ModeMixture::refit(const Pilot& pilot) {
  struct Sums {
    Vector first;
    Matrix second;  // its lower triangle
    std::array<double, kTails> share{};
    double pull = 0, squares = 0;
  };
  std::vector<Sums> sums(components_.size(), {Vector::Zero(size_), Matrix::Zero(size_, size_)});
  Vector x, deviation;
  for (Eigen::Index i = 0; i < pilot.weights.size(); ++i) {
    if (pilot.weights[i] == 0) continue;
    log_density(x = pilot.points.col(i));
    for (std::size_t k = 0; k < sums.size(); ++k) {
      double weight = 0, pull = 0;
      for (int t = 0; t < kTails; ++t) {
        const int freedom = kFreedom[t];
        const double part = pilot.weights[i] * responsibilities_[k * kTails + t];
        sums[k].share[t] += part;
        weight += part;
        pull += freedom == 0 ? part : part * (freedom + size_) / (freedom + distances_[k]);
      }
      if (weight == 0) continue;
      deviation = x - components_[k].extent.centre;
      sums[k].squares += weight * weight;
      sums[k].pull += pull;
      sums[k].first += pull * deviation;
      for (int j = 0; j < size_; ++j) {
        sums[k].second.col(j).tail(size_ - j) += (pull * deviation[j]) * deviation.tail(size_ - j);
      }
    }
  }
  for (std::size_t k = 0; k < sums.size(); ++k) {
    Component& component = components_[k];
    const double weight = sum_of(sums[k].share);
    component.share = sums[k].share;
    if (!(sums[k].squares > 0 && sums[k].pull > 0)) continue;
    const double points = weight * weight / sums[k].squares;
    const double trust = points / (points + 5 + size_ * (size_ + 3.0));
    const Vector shift = sums[k].first / sums[k].pull;
    Matrix scale = sums[k].second * (trust / weight);
    add_outer(view(scale), {shift.data(), size_, 1}, -trust * trust * sums[k].pull / weight);
    const Matrix old = component.extent.lower * std::sqrt(1 - trust);
    add_outer(view(scale), const_view(old), 1);
    if (!cholesky(view(scale))) continue;
    scale.triangularView<Eigen::StrictlyUpper>().setZero();
    component.extent = {component.extent.centre + trust * shift, scale};
  }
  normalise();
}

// At the point that the mixture served worst, with half the width of the nearest component.
void ModeMixture::add_component(const Pilot& pilot) {
  Eigen::Index worst = 0;
  pilot.weights.maxCoeff(&worst);
  const Vector centre = pilot.points.col(worst);
  log_density(centre);
  const auto nearest = std::min_element(distances_.begin(), distances_.end()) - distances_.begin();
  components_.push_back({{centre, components_[nearest].extent.lower / 2}, {0.06, 0.02, 0.02}});
  normalise();
}

// The mixture that is kept is the one whose own pilot was the most efficient.
void ModeMixture::fit(Objective& objective, const std::vector<Mode>& modes, Stream& stream) {
  constexpr int kRounds = 12, kRoundsBeforeGrowth = 2, kPatience = 3;
  constexpr double kGoodEnough = 0.9, kPoor = 0.7;
  size_ = objective.size();
  components_.clear();
  for (const Mode& mode : modes) {
    const double mass = std::exp(mode.log_mass - modes.front().log_mass);
    components_.push_back({mode.extent, {0.9 * mass, 0.05 * mass, 0.05 * mass}});
  }
  normalise();
  const int count = std::min(4000 + 200 * (size_ + static_cast<int>(modes.size())), 12000);
  // A fit of p numbers to n points loses about p / n in the log of the efficiency.
  const double attainable = std::min(kGoodEnough, std::exp(-size_ * (size_ + 3.0) / 2 / count));
  std::vector<Component> best = components_;
  double best_efficiency = 0;
  for (int round = 0, last_gain = 0; round < kRounds; ++round) {
    const Pilot pilot = run_pilot(objective, count, stream);
    if (pilot.efficiency == 0) break;
    if (pilot.efficiency > 1.05 * best_efficiency) last_gain = round;
    if (pilot.efficiency > best_efficiency) {
      best = components_;
      log_total_ = pilot.log_total;
      best_efficiency = pilot.efficiency;
    }
    if (best_efficiency > std::max(attainable, 0.5) ||
        (round - last_gain >= kPatience && best_efficiency > 0.3))
      break;
    if (round >= kRoundsBeforeGrowth && pilot.efficiency < kPoor) add_component(pilot);
    refit(pilot);
    refit(pilot);
  }
  components_ = std::move(best);
}

}  // namespace ipf
