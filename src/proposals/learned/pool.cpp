#include "proposals/learned/pool.h"

#include <algorithm>
#include <cmath>

namespace ipf {
namespace {

// Adds `total` times the shares that have these logarithms. They come in whole blocks.
void add_shares(const std::vector<double>& logs, const double total, std::vector<double>& chances) {
  Weights weights;
  weights.shape(static_cast<int>(logs.size()));
  for (int block = 0; block < weights.block_count(); ++block)
    weights.exponentiate(block, row(logs.data(), block));
  weights.finish();
  for (int block = 0; block < weights.block_count() && weights.log_sum > -kInf; ++block) {
    add_row(row(chances.data(), block), total * weights.scale(block), weights.relative(block),
            kBlockSize);
  }
}

}  // namespace

Pool::Pool(const Cloud& cloud) {
  for (int block = 0; block < cloud.block_count(); ++block) {
    LaneMatrix& own = add_states() = LaneMatrix(cloud.state_count);
    std::copy_n(cloud.rows(block), own.size(), own.data());
    Lanes tempered;
    scale_row(tempered.data(), cloud.log_weight[block], 0.25, kBlockSize);
    add_weights(cloud.log_weight[block], cloud.log_weight[block], tempered.data());
  }
}

void Pool::clear() {
  count = 0;
  for (std::vector<double>* logs : {&filtered, &smoothed, &flattened}) logs->clear();
}

LaneMatrix& Pool::add_states() {
  if (count == static_cast<int>(states.size())) states.emplace_back();
  return states[count++];
}

void Pool::add_weights(const double* filtering, const double* smoothing, const double* flat) {
  filtered.insert(filtered.end(), filtering, filtering + kBlockSize);
  smoothed.insert(smoothed.end(), smoothing, smoothing + kBlockSize);
  flattened.insert(flattened.end(), flat, flat + kBlockSize);
}

// Most points follow the smoothed weights, and the rest the flattened ones.
PilotPoints Pool::thin(Stream& stream) const {
  constexpr double kFlattened = 0.3;
  const auto size = static_cast<int>(states.front().count());
  std::vector<double> chances(filtered.size());
  add_shares(smoothed, 1 - kFlattened, chances);
  add_shares(flattened, kFlattened, chances);
  PilotPoints points{LaneMatrix(size), {}};
  double rest = stream.uniform() / kBlockSize;
  for (int k = 0, last = 0, lane = 0; lane < kBlockSize; ++lane, rest += 1.0 / kBlockSize) {
    for (; k < static_cast<int>(chances.size()); rest -= chances[k++]) {
      if (chances[k] > 0) last = k;
      if (rest < chances[k]) break;
    }
    for (int i = 0; i < size; ++i)
      points.states[i][lane] = states[last / kBlockSize][i][last % kBlockSize];
    points.log_weight[lane] = filtered[last] - std::log(chances[last]);
  }
  double* log_weight = points.log_weight.data();
  shift_row(log_weight, log_weight, -Shares(log_weight).log_sum, kBlockSize);
  return points;
}

}  // namespace ipf
