#include "smc/ordering.h"

#include <algorithm>
#include <numeric>

#include "base/eigen.h"

namespace ipf {

void sort_roughly(const double* keys, const int count, const int bin_count, int* bins, int* starts,
                  int* order) {
  constexpr double kHalfRange = 4;  // in sd; the outer bins take the rest
  const Eigen::Map<const Eigen::ArrayXd> all(keys, count);
  const double mean = all.mean(), reach = kHalfRange * std::sqrt((all - mean).square().mean());
  const double lowest = std::max(all.minCoeff(), mean - reach), last = bin_count - 1;
  const double scale = bin_count / (std::min(all.maxCoeff(), mean + reach) - lowest);
  std::fill_n(starts, bin_count + 1, 0);
  for (int i = 0; i < count; ++i) {
    bins[i] = static_cast<int>(std::min(last, std::max(0.0, (keys[i] - lowest) * scale)));
    ++starts[bins[i] + 1];
  }
  std::partial_sum(starts, starts + bin_count, starts);
  for (int i = 0; i < count; ++i) order[starts[bins[i]]++] = i;
}

const std::vector<int>& Ordering::along(const Cloud& cloud, const double* direction) {
  constexpr int kMostBins = 1 << 14;
  keys_.reserve(cloud.block_count());
  for (int i = 0; i < cloud.block_count(); ++i) {
    kernels().combine(keys_[i], nullptr, 0, direction, cloud.rows(i), cloud.state_count, 1,
                      padded(cloud.lanes(i)));
  }
  const int bin_count = std::min(cloud.size, kMostBins);
  bins_.resize(cloud.size);
  starts_.resize(bin_count + 1);
  order_.resize(cloud.size);
  sort_roughly(keys_.data(), cloud.size, bin_count, bins_.data(), starts_.data(), order_.data());
  return order_;
}

}  // namespace ipf
