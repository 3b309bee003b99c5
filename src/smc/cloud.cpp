#include "smc/cloud.h"

#include <array>
#include <cstring>
#include <numeric>

namespace ipf {

Cloud::Cloud(const int particles, const int state_total)
    : size(particles),
      state_count(state_total),
      states(static_cast<std::size_t>(block_count()) * state_total),
      log_weight(block_count()) {
  std::fill(log_weight.data() + size, log_weight.data() + log_weight.size(), -kInf);
  reweigh();
}

void Cloud::gather(const int* from, const int count, double* rows) const {
  const double* all = states.data();
  if (state_count == 1) {  // the blocks are then one row
#pragma GCC unroll 4
    for (int lane = 0; lane < count; ++lane) rows[lane] = all[from[lane]];
    return std::fill(rows + count, rows + padded(count), rows[count - 1]);
  }
  const std::ptrdiff_t block_length = std::ptrdiff_t{state_count} * kBlockSize;
  // Lanes go four at a time, so that each state's rows are written in runs.
  const auto copy_four = [=](const int* four, double* out) __attribute__((always_inline)) {
    const auto source = [=](const unsigned particle) {
      return all + (particle / kBlockSize * (block_length - kBlockSize) + particle);
    };
    const double *a = source(four[0]), *b = source(four[1]), *c = source(four[2]),
                 *d = source(four[3]);
    for (std::ptrdiff_t at = 0; at < block_length; at += kBlockSize) {
      const std::array<double, 4> values{a[at], b[at], c[at], d[at]};
      std::memcpy(out + at, values.data(), sizeof values);
    }
  };
  int lane = 0;
  for (; lane + 4 <= count; lane += 4) copy_four(from + lane, rows + lane);
  for (std::array<int, 4> last; lane < padded(count); lane += 4) {
    for (int k = 0; k < 4; ++k) last[k] = from[std::min(lane + k, count - 1)];
    copy_four(last.data(), rows + lane);
  }
}

Cloud Cloud::renewed() const {
  Cloud fresh(size, state_count);
  fresh.seed = seed;
  if (!origins.empty()) fresh.follow_origins();
  return fresh;
}

void Cloud::reweigh() {
  weights.shape(size);
  for (int i = 0; i < block_count(); ++i) weights.exponentiate(i, log_weight[i]);
  weights.finish();
}

void Cloud::follow_origins() {
  origins.resize(size);
  std::iota(origins.begin(), origins.end(), 0);
}

double Cloud::count_origins() const {
  if (origins.empty()) return kNaN;
  std::vector<double> pooled(size);
  for (int i = 0; i < size; ++i) pooled[origins[i]] += weights[i];
  return 1 / std::inner_product(pooled.begin(), pooled.end(), pooled.begin(), 0.0);
}

std::vector<double> Cloud::pick(const Weights& by, double uniform) const {
  int block = 0, lane = 0;
  while (block + 1 < block_count() && uniform > by.mass(block)) uniform -= by.mass(block++);
  uniform /= by.scale(block);
  const double* weight = by.relative(block);
  for (; lane + 4 < lanes(block); lane += 4) {
    const double four = (weight[lane] + weight[lane + 1]) + (weight[lane + 2] + weight[lane + 3]);
    if (uniform <= four) break;
    uniform -= four;
  }
  while (lane + 1 < lanes(block) && uniform > weight[lane]) uniform -= weight[lane++];
  std::vector<double> state(state_count);
  for (int i = 0; i < state_count; ++i) state[i] = at(block * kBlockSize + lane, i);
  return state;
}

}  // namespace ipf
