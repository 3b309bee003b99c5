#include "smc/summary.h"

#include <array>
#include <cmath>
#include <cstring>
#include <utility>

namespace ipf {

std::array<double, 2> moments_about(const Cloud& cloud, const int state, const double centre) {
  std::array<double, 2> total{}, part{};
  for (int block = 0; block < cloud.block_count(); ++block) {
    const double scale = cloud.weights.scale(block);
    if (scale == 0) continue;  // its moments could overflow
    kernels().moments(row(cloud.rows(block), state), cloud.weights.relative(block), centre,
                      part.data(), padded(cloud.lanes(block)));
    total[0] += scale * part[0];
    total[1] += scale * part[1];
  }
  return total;
}

namespace {

// Finds quantiles without sorting the cloud: a histogram shows the bin that holds each, and only
// that bin is sorted.
class Histogram {
 public:
  Histogram(const Cloud& cloud, const int state, const double mean, const double sd)
      : cloud_(cloud), state_(state), bins_(cloud.size) {
    constexpr double kHalfRange = 4;  // in sd; the outer bins take the rest
    const double scale = kBins / (2 * kHalfRange * sd), last = kBins - 1;
    for (int block = 0; block < cloud.block_count(); ++block) {
      const double* x = row(cloud.rows(block), state);
      const double *weight = cloud.weights.relative(block), share = cloud.weights.scale(block);
      std::uint8_t* bin = bins_.data() + std::ptrdiff_t{block} * kBlockSize;
      for (int lane = 0, lanes = cloud.lanes(block); lane < lanes; ++lane) {
        const double place = (x[lane] - mean) * scale + kBins / 2;
        const int index = static_cast<int>(std::min(last, std::max(0.0, place)));
        mass_[index] += share * weight[lane];
        bin[lane] = static_cast<std::uint8_t>(index);
      }
    }
  }

  double quantile(const double probability) const {
    const double target = probability * (1 - 1e-12);  // a tie counts as reached despite rounding
    int bin = 0, last = kBins - 1;
    while (last > 0 && mass_[last] == 0) --last;
    double below = 0;
    while (bin < last && below + mass_[bin] < target) below += mass_[bin++];
    const std::vector<std::pair<double, double>> members = sorted_members(bin);
    for (const auto& [value, weight] : members) {
      if ((below += weight) >= target) return value;
    }
    return members.back().first;
  }

 private:
  static constexpr int kBins = 256;

  std::vector<std::pair<double, double>> sorted_members(const int bin) const {
    std::vector<std::pair<double, double>> members;
    const std::uint8_t *first = bins_.data(), *end = first + bins_.size();
    for (const void* at = first; at != end;) {
      const auto* from = static_cast<const std::uint8_t*>(at);
      const auto* found = static_cast<const std::uint8_t*>(std::memchr(from, bin, end - from));
      if (found == nullptr) break;
      const auto particle = static_cast<int>(found - first);
      const double weight = cloud_.weights[particle];
      if (weight > 0) members.emplace_back(cloud_.at(particle, state_), weight);
      at = found + 1;
    }
    std::sort(members.begin(), members.end());
    return members;
  }

  const Cloud& cloud_;
  int state_;
  std::vector<std::uint8_t> bins_;
  std::array<double, kBins> mass_{};
};

}  // namespace

std::vector<double> summarise(const Cloud& cloud, const int state,
                              const std::vector<double>& probabilities) {
  const double rough = moments_about(cloud, state, 0)[0];
  const auto [correction, square] = moments_about(cloud, state, rough);
  const double mean = rough + correction;
  const double sd = std::sqrt(std::max(0.0, square - correction * correction));
  const Histogram histogram(cloud, state, mean, sd);
  std::vector<double> summary{mean, sd};
  for (const double probability : probabilities) summary.push_back(histogram.quantile(probability));
  return summary;
}

}  // namespace ipf
