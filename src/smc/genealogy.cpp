#include "smc/genealogy.h"

#include <algorithm>
#include <numeric>

namespace ipf {

Genealogy::Genealogy(const int particles) : families_(particles), spare_(particles) {
  deal(kFamilies, 2);
}

// Neighbours that go `together` are antithetic partners.
void Genealogy::deal(const int count, const int together) {
  const auto size = static_cast<int>(families_.size());
  family_count_ = std::min(count, (size + together - 1) / together);
  for (int i = 0, family = 0; i < size; family = family + 1 == count ? 0 : family + 1) {
    for (const int end = std::min(i + together, size); i < end; ++i) families_[i] = family;
  }
  gains_.fill(0);
  count_shares();
}

void Genealogy::count_shares() {
  std::array<int, kFamilies> counts{};
  for (const std::uint8_t family : families_) ++counts[family];
  for (int k = 0; k < kFamilies; ++k)
    shares_[k] = counts[k] / static_cast<double>(families_.size());
}

double Genealogy::spread() const {
  const double sum = std::inner_product(gains_.begin(), gains_.end(), gains_.begin(), 0.0);
  return family_count_ > 1 ? sum * family_count_ / (family_count_ - 1) : kNaN;
}

void Genealogy::weigh(const Weights& weights) {
  for (int k = 0; k < kFamilies; ++k) gains_[k] -= shares_[k];
  for (int block = 0; block < weights.block_count(); ++block) {
    const std::uint8_t* family = families_.data() + std::ptrdiff_t{block} * kBlockSize;
    const double *weight = weights.relative(block), scale = weights.scale(block);
    for (int lane = 0, lanes = weights.lanes(block); lane < lanes; ++lane) {
      gains_[family[lane]] += scale * weight[lane];
    }
  }
}

void Genealogy::follow(const std::vector<int>& ancestors, const bool resampled,
                       const bool lined_up) {
  if (resampled && (lined_up || family_count_ == kEvenFamilies)) {
    banked_ += spread();
    return lined_up ? deal(kEvenFamilies, 1) : deal(kFamilies, 2);
  }
  const std::uint8_t* from = families_.data();
  std::uint8_t* to = spare_.data();
  for (const int ancestor : ancestors) *to++ = from[ancestor];
  families_.swap(spare_);
  if (!resampled) return;
  count_shares();
  const double concentration =
      std::inner_product(shares_.begin(), shares_.end(), shares_.begin(), 0.0);
  if (concentration * family_count_ < 2) return;
  banked_ += spread();
  deal(kFamilies, 2);
}

}  // namespace ipf
