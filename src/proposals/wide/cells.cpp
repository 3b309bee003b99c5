#include "proposals/wide/cells.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "base/special.h"

namespace ipf {
namespace {

constexpr int kKeyBits = 22, kDigitBits = kKeyBits / 2;

struct Axis {
  int state;
  double low, width;
};

// The states that vary among a sample of the particles that are not too faint. The range leaves out
// the farthest, as a few runaways would put all the rest in one cell.
std::vector<Axis> find_axes(const Cloud& cloud, const int states, const double depth) {
  constexpr int kSample = 512, kLeftOut = 256;
  std::vector<int> sample;
  for (int i = 0, stride = cloud.size / kSample | 1; i < cloud.size; i += stride) {
    if (cloud.log_weight.data()[i] > cloud.weights.log_sum - depth) sample.push_back(i);
  }
  std::vector<Axis> axes;
  std::vector<double> values(sample.size());
  const std::size_t cut = sample.size() / kLeftOut;
  for (int state = 0; state < states && axes.size() < kKeyBits && !sample.empty(); ++state) {
    std::transform(sample.begin(), sample.end(), values.begin(),
                   [&](const int i) { return cloud.at(i, state); });
    const auto ranked = [&values](const std::size_t rank) {
      const auto place = values.begin() + static_cast<std::ptrdiff_t>(rank);
      std::nth_element(values.begin(), place, values.end());
      return *place;
    };
    const double low = ranked(cut), range = ranked(values.size() - 1 - cut) - low;
    if (range > 0 && range < kInf) axes.push_back({state, low - range / 2, 2 * range});
  }
  return axes;
}

}  // namespace

void Cells::sort(const Cloud& cloud, const int states) {
  find_keys(cloud, states);
  sort_keys();
  share_out(cloud);
}

// A key interleaves the bits of the particle's places on the axes.
void Cells::find_keys(const Cloud& cloud, const int states) {
  const std::vector<Axis> axes = find_axes(cloud, states, control_.wide_depth);
  keys_.assign(cloud.size, 0);
  if (axes.empty()) return;
  const int count = static_cast<int>(axes.size()), bits = kKeyBits / count;
  std::vector<std::uint32_t> spaced(count > 1 ? std::size_t{1} << bits : 0);
  for (std::size_t place = 1; place < spaced.size(); ++place)
    spaced[place] = spaced[place / 2] << count | (place & 1);
  const double last = (1 << bits) - 1;
  for (int k = 0; k < count; ++k) {
    const Axis axis = axes[k];
    const double scale = (last + 1) / axis.width;
    for (int block = 0; block < cloud.block_count(); ++block) {
      const double* values = row(cloud.rows(block), axis.state);
      std::uint32_t* keys = keys_.data() + std::ptrdiff_t{block} * kBlockSize;
      for (int lane = 0, lanes = cloud.lanes(block); lane < lanes; ++lane) {
        const auto place = static_cast<std::uint32_t>(
            std::min(last, std::max(0.0, (values[lane] - axis.low) * scale)));
        keys[lane] |= (count > 1 ? spaced[place] : place) << (count - 1 - k);
      }
    }
  }
}

// A radix sort in two passes.
void Cells::sort_keys() {
  constexpr std::uint32_t kDigits = 1 << kDigitBits;
  std::array<int, kDigits + 1> low{}, high{};
  for (const std::uint32_t key : keys_) ++low[key % kDigits + 1], ++high[key / kDigits + 1];
  std::partial_sum(low.begin(), low.end(), low.begin());
  std::partial_sum(high.begin(), high.end(), high.begin());
  spare_.resize(keys_.size());
  sorted_.resize(keys_.size());
  for (std::size_t i = 0; i < keys_.size(); ++i)
    spare_[low[keys_[i] % kDigits]++] = std::uint64_t{keys_[i]} << 32 | i;
  for (const std::uint64_t both : spare_) sorted_[high[both >> (32 + kDigitBits)]++] = both;
  order_.resize(keys_.size());
  std::transform(sorted_.begin(), sorted_.end(), order_.begin(),
                 [](const std::uint64_t both) { return static_cast<int>(both & 0xFFFFFFFF); });
}

// The fewest low bits of the keys to ignore, so that the occupied cells have enough particles each.
int Cells::coarseness() const {
  std::array<int, kKeyBits + 1> borders{};  // by the bits up to the highest in which they differ
  for (std::size_t k = 1; k < sorted_.size(); ++k)
    ++borders[63 - __builtin_clzll((sorted_[k] ^ sorted_[k - 1]) >> 32 << 1 | 1)];
  const double most = static_cast<double>(sorted_.size()) / control_.points_per_state;
  int ignored = kKeyBits;
  for (int cells = 1; ignored > 0 && cells + borders[ignored] <= most; --ignored)
    cells += borders[ignored];
  return ignored;
}

// The cells fall into bands by their depth below the heaviest, each twice as thick as the last. The
// bands share equally what does not go by weight, though one of a very few cells gets less.
void Cells::share_out(const Cloud& cloud) {
  constexpr int kBands = 32;
  struct Cell {
    int first, end, band;
    double log_mass;
  };
  const int shift = 32 + coarseness();
  weights_.reserve(cloud.block_count());
  log_boost_.reserve(cloud.block_count());
  // The weights lie too far apart for one scale, so each cell has its own.
  double* weight = weights_.data();
  for (int k = 0; k < cloud.size; ++k) weight[k] = cloud.log_weight.data()[order_[k]];
  std::vector<Cell> cells;
  for (int first = 0, end = 0; first < cloud.size; first = end) {
    double most = -kInf;
    for (; end < cloud.size && sorted_[end] >> shift == sorted_[first] >> shift; ++end)
      most = std::max(most, weight[end]);
    most = std::max(most, cloud.weights.log_sum - 2 * control_.wide_depth);
    for (int k = first; k < end; ++k) weight[k] -= most;
    cells.push_back({first, end, 0, most - cloud.weights.log_sum});
  }
  std::fill(weight + cloud.size, weight + padded(cloud.size), -kInf);
  for (int block = 0; block < cloud.block_count(); ++block) {
    const int lanes = padded(cloud.lanes(block));
    const double scale = kernels().exponentiate(weights_[block], weights_[block], lanes).log_scale;
    scale_row(weights_[block], weights_[block], std::exp(scale), lanes);
  }
  double top = -kInf;
  for (Cell& cell : cells) {
    cell.log_mass += std::log(std::accumulate(weight + cell.first, weight + cell.end, 0.0));
    top = std::max(top, cell.log_mass);
  }
  std::array<double, kBands> counts{}, shares{};
  for (Cell& cell : cells) {
    const double depth = top - cell.log_mass;
    cell.band = depth < control_.wide_depth ? std::ilogb(1 + depth / 2) : -1;
    if (cell.band >= 0) ++counts[cell.band];
  }
  double total = 0;
  for (int band = 0; band < kBands; ++band) {
    shares[band] = 1 / (counts[band] + static_cast<double>(cells.size()) / (2 * kBands));
    total += shares[band] * counts[band];
  }
  const double by_weight = std::log(control_.wide_share);
  for (double& share : shares) share = std::log((1 - control_.wide_share) * share / total);
  for (const Cell& cell : cells) {
    const double boost =
        cell.band < 0 ? by_weight : log_sum(by_weight, shares[cell.band] - cell.log_mass);
    for (int k = cell.first; k < cell.end; ++k) log_boost_.data()[order_[k]] = boost;
  }
}

}  // namespace ipf
