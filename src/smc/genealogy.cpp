#include "smc/genealogy.h"

#include <algorithm>

#include "base/eigen.h"

namespace ipf {

// Sums by family. Neighbours are often kin, so each of four has its own sum, and none waits.
template <class Number>
struct Genealogy::Tally {
  template <class Family, class Value>
  void add(const int count, const Family family, const Value value) {
    int i = 0;
    for (; i + 4 <= count; i += 4) {
      sums[0][family(i)] += value(i);
      sums[1][family(i + 1)] += value(i + 1);
      sums[2][family(i + 2)] += value(i + 2);
      sums[3][family(i + 3)] += value(i + 3);
    }
    for (; i < count; ++i) sums[0][family(i)] += value(i);
  }

  Number total(const int k) const { return sums[0][k] + sums[1][k] + sums[2][k] + sums[3][k]; }

  std::array<std::array<Number, kFamilies>, 4> sums{};
};

template <class Family>
void Genealogy::count_shares(const Family family) {
  Tally<int> counts;
  counts.add(static_cast<int>(families_.size()), family, [](int) { return 1; });
  const double each = 1 / static_cast<double>(families_.size());
  for (int k = 0; k < kFamilies; ++k) shares_[k] = counts.total(k) * each;
}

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
  count_shares([this](const int i) { return families_[i]; });
}

double Genealogy::spread() const {
  const double sum = ConstVectorView(gains_.data(), kFamilies).squaredNorm();
  return family_count_ > 1 ? sum * family_count_ / (family_count_ - 1) : kNaN;
}

void Genealogy::weigh(const Weights& weights) {
  Tally<double> masses;
  for (int block = 0; block < weights.block_count(); ++block) {
    const double *weight = weights.relative(block), scale = weights.scale(block);
    const std::uint8_t* family = families_.data() + std::ptrdiff_t{block} * kBlockSize;
    masses.add(
        weights.lanes(block), [=](const int lane) { return family[lane]; },
        [=](const int lane) { return scale * weight[lane]; });
  }
  for (int k = 0; k < kFamilies; ++k) gains_[k] += masses.total(k) - shares_[k];
}

void Genealogy::follow(const std::vector<int>& ancestors, const bool resampled,
                       const bool lined_up) {
  if (resampled && (lined_up || family_count_ == kEvenFamilies)) {
    banked_ += spread();
    return lined_up ? deal(kEvenFamilies, 1) : deal(kFamilies, 2);
  }
  families_.swap(spare_);
  const std::uint8_t* from = spare_.data();
  std::uint8_t* to = families_.data();
  const int* ancestor = ancestors.data();
  const auto inherit = [=](const int i) { return to[i] = from[ancestor[i]]; };
  if (!resampled) {
    for (int i = 0; i < static_cast<int>(ancestors.size()); ++i) inherit(i);
    return;
  }
  count_shares(inherit);
  if (ConstVectorView(shares_.data(), kFamilies).squaredNorm() * family_count_ < 2) return;
  banked_ += spread();
  deal(kFamilies, 2);
}

}  // namespace ipf
