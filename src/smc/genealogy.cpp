#include "smc/genealogy.h"

#include <algorithm>

namespace ipf {

Genealogy::Genealogy(const int particles) : families_(particles), spare_(particles) {
  deal(kFamilies, 2);
}

// Neighbours that go `together` are antithetic partners.
void Genealogy::deal(const int count, const int together) {
  const auto size = static_cast<int>(families_.size());
  family_count_ = std::min(count, (size + together - 1) / together);
  std::uint8_t* family = families_.data();
  for (int i = 0; i < size; ++i) family[i] = (i >> (together - 1)) & (count - 1);
  gains_.fill(0);
  rounding_ = 0;
}

double Genealogy::spread() const {
  std::array<double, 2> sums{};  // of even and odd families, which share a vector instruction
  for (int pair = 0; pair < kFamilies; pair += 2) {
    for (int k = 0; k < 2; ++k) {
      const double* parts = gains_.data() + pair + k;
      const double gain = parts[0] + parts[kFamilies] + parts[2 * kFamilies] + parts[3 * kFamilies];
      sums[k] += gain * gain;
    }
  }
  const double sum = sums[0] + sums[1];
  // Evenly spread families also cancel among themselves. For errors that fall as the 3/4 power of
  // the particles, four of them have half the variance of independent ones.
  const double share = family_count_ == kEvenFamilies && families_.size() > kFamilies ? 0.5 : 1;
  return family_count_ > 1 ? share * sum * family_count_ / (family_count_ - 1) : kNaN;
}

// Neighbours are often kin, so each of four has its own sums, and none waits.
void Genealogy::weigh(const Weights& weights) {
  const double even = 1 / static_cast<double>(families_.size());
  for (int block = 0; block < weights.block_count(); ++block) {
    const double *weight = weights.relative(block), scale = weights.scale(block);
    const std::uint8_t* family = families_.data() + std::ptrdiff_t{block} * kBlockSize;
    const auto add = [&](const int lane, const int part) {
      gains_[part * kFamilies + family[lane]] += scale * weight[lane] - even;
    };
    const int lanes = weights.lanes(block);
    int lane = 0;
    for (; lane + kParts <= lanes; lane += kParts) {
      add(lane, 0);
      add(lane + 1, 1);
      add(lane + 2, 2);
      add(lane + 3, 3);
    }
    for (; lane < lanes; ++lane) add(lane, 0);
  }
}

void Genealogy::follow(const std::vector<int>& ancestors, const bool resampled, const bool sorted) {
  if (resampled && (sorted || family_count_ == kEvenFamilies)) {
    banked_ += spread();
    return sorted ? deal(kEvenFamilies, 1) : deal(kFamilies, 2);
  }
  const std::uint8_t* from = families_.data();
  std::uint8_t* to = spare_.data();
#pragma GCC unroll 4
  for (const int ancestor : ancestors) *to++ = from[ancestor];
  families_.swap(spare_);
  if (!resampled) return;
  // Half of the families are left, in effect, when their shares vary by as much as their mean.
  rounding_ += 1 / (6 * static_cast<double>(families_.size()));
  const double variance = spread();
  if ((variance + rounding_) * family_count_ < 1) return;
  banked_ += variance;
  deal(kFamilies, 2);
}

}  // namespace ipf
