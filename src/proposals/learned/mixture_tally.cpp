#include "proposals/learned/mixture_tally.h"

#include <algorithm>
#include <cmath>

namespace ipf {
namespace {

// An event far out in its other noises too may be two events of half the size.
void try_repeats(RowMixture& mixture, const double share, const Vector& places) {
  constexpr double kFarOut = 2;
  const auto is_lighter = [](const Kick& a, const Kick& b) {
    return a.shares.sum() < b.shares.sum();
  };
  const auto heaviest = std::max_element(mixture.kicks.begin(), mixture.kicks.end(), is_lighter);
  if (heaviest == mixture.kicks.end() || heaviest->repeats || places.sum() < 2) return;
  Kick twice{heaviest->kind, heaviest->means / 2, Vector::Ones(heaviest->sds.size()),
             places * (share / places.sum()), true};
  twice.means[twice.noise()] = 0;
  if (twice.means.norm() < kFarOut / 2) return;
  twice.means[twice.noise()] = heaviest->means[twice.noise()];
  mixture.scale_shares(1 - share);
  mixture.kicks.push_back(twice);
}

}  // namespace

void MixtureTally::add(const MixtureStepper& stepper, const RowMixture& mixture,
                       const Lanes& log_weight, const Shares& shares) {
  if (shares.ess == 0) return;
  ess += shares.ess;
  Lanes base, part;
  const double less = -1;
  kernels().combine(base.data(), log_weight.data(), std::log(shares.ess) - shares.log_sum, &less,
                    stepper.log_mixture.data(), 1, 1, kBlockSize);
  const auto credit = [&](const std::ptrdiff_t number) {
    sum_rows(part.data(), stepper.log_parts[number], 1, base.data(), kBlockSize);
    kernels().discard_undefined(part.data(), kBlockSize);
    return Shares(part.data());
  };
  if (mixture.guided_share > 0) guided_ += std::exp(credit(0).log_sum);
  for (int k = 0; k < static_cast<int>(mixture.kicks.size()); ++k) {
    const Kick& kick = mixture.kicks[k];
    const Vector zeros = Vector::Zero(kick.means.size());
    KickSums& sums =
        kicks_.try_emplace(2 * kick.kind + kick.repeats, KickSums{0 * kick.shares, zeros, zeros})
            .first->second;
    for (int place = 0; place < kick.shares.size(); ++place) {
      if (kick.shares[place] == 0) continue;
      const Shares own = credit(1 + k * kick.shares.size() + place);
      const double mass = std::exp(own.log_sum);
      if (mass < 1e-3) continue;
      sums.by_place[place] += mass;
      for (int j = 0; j < zeros.size(); ++j) {
        std::array<double, 2> moments;
        kernels().moments(row(stepper.noise_at(place), j), own.of.data(), 0, moments.data(),
                          kBlockSize);
        sums.firsts[j] += mass * moments[0];
        sums.seconds[j] += mass * moments[1];
      }
    }
  }
}

// Each estimate is drawn towards what holds without data, by the weight of a few draws. A noise
// keeps its own law unless the draws clearly show another.
void MixtureTally::update(RowMixture& mixture, const Vector& places, const Control& control) const {
  constexpr double kPriorDraws = 3, kClear = 6;
  if (ess == 0) return;
  mixture.kicks.clear();
  for (const auto& [key, sums] : kicks_) {
    const double mass = sums.by_place.sum();
    if (mass < control.least_share * ess) continue;
    Kick kick{key / 2, sums.firsts / mass, sums.seconds / mass,
              sums.by_place + places * (kPriorDraws + mass / 4) / places.sum()};
    kick.repeats = key % 2 == 1;
    kick.shares *= mass / ess / kick.shares.sum();
    for (int j = 0; j < kick.means.size(); ++j) {
      const double square = kick.sds[j], mean = kick.means[j];
      const double variance = ((square - mean * mean) * mass + kPriorDraws) / (mass + kPriorDraws);
      const double gain = mass * (mean * mean + variance - 1 - std::log(variance));
      const bool is_clear = j == kick.noise() || gain > kClear;
      kick.means[j] = is_clear ? mean : 0;
      kick.sds[j] = is_clear ? 1.2 * std::sqrt(variance) : 1;
    }
    mixture.kicks.push_back(std::move(kick));
  }
  mixture.guided_share = mixture.guides.empty() ? 0 : guided_ / ess;
  mixture.scale_shares(std::min(
      1.0, (1 - control.defensive_share) / (mixture.guided_share + mixture.kicked_share())));
}

// Three sds out, a kick reaches events with chances from about 1e-1 to 1e-6.
void add_kicks(RowMixture& mixture, const Vector& shares, const Vector& places) {
  constexpr double kTail = 3;
  if (places.sum() == 0) return;
  mixture.scale_shares(1 - shares.sum());
  const Eigen::Index noises = shares.size() / 4;
  for (int kind = 0; kind < shares.size(); ++kind) {
    if (shares[kind] == 0) continue;
    Kick& kick = mixture.kicks.emplace_back(Kick{kind, Vector::Zero(noises), Vector::Ones(noises),
                                                 places * (shares[kind] / places.sum())});
    kick.means[kick.noise()] = kick.is_upward() ? kTail : -kTail;
  }
}

void add_trials(RowMixture& mixture, const std::vector<Kick>& hints, const Vector& explored,
                const Vector& places) {
  constexpr double kTrialShare = 0.25;
  if (!mixture.guides.empty()) {
    mixture.scale_shares(1 - kTrialShare);
    mixture.guided_share += kTrialShare;
  }
  if (places.sum() == 0) return;
  try_repeats(mixture, kTrialShare, places);
  if (!hints.empty()) mixture.scale_shares(1 - kTrialShare);
  const double each = kTrialShare / places.sum() / static_cast<double>(hints.size());
  for (const Kick& hint : hints)
    mixture.kicks.push_back({hint.kind, hint.means, hint.sds, each * places});
  if (explored.sum() > 0) add_kicks(mixture, explored * (kTrialShare / explored.sum()), places);
}

}  // namespace ipf
