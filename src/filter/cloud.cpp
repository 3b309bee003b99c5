#include "filter/cloud.h"

#include <array>
#include <cmath>

namespace ipf {

void Weights::shape(const int blocks) {
  value.reserve(blocks);
  sums_.resize(blocks);
}

void Weights::exponentiate(const int block, const double* log_weight, const int lanes) {
  sums_[block] = kernels().exponentiate(value[block], log_weight, padded(lanes));
  std::fill(value[block] + padded(lanes), value[block] + kBlockSize, 0.0);
}

// The blocks are summed in order, so the result does not depend on the threads.
void Weights::finish() {
  double log_scale = -kInf, sum = 0, sum_squares = 0;
  for (const WeightSums& part : sums_) log_scale = std::max(log_scale, part.log_scale);
  log_sum = log_scale;
  ess = 0;
  if (log_scale == -kInf) return;
  for (const WeightSums& part : sums_) {
    const double scale = std::exp(part.log_scale - log_scale);
    sum += scale * part.sum;
    sum_squares += scale * scale * part.sum_squares;
  }
  log_sum += std::log(sum);
  ess = sum * sum / sum_squares;
  std::ptrdiff_t block = 0;
  for (const WeightSums& part : sums_) {
    double* weight = value[block++];
    const double scale = std::exp(part.log_scale - log_scale) / sum;
    scale_row(weight, weight, scale, kBlockSize);
  }
}

void Block::discard_undefined() const {
  if (kernels().all_finite(log_weight, 1, padded(lanes))) return;
  std::replace_if(
      log_weight, log_weight + padded(lanes), [](const double x) { return !(x < kInf); }, -kInf);
}

Cloud::Cloud(const int particles, const int state_total)
    : size(particles),
      state_count(state_total),
      states(static_cast<std::size_t>(block_count()) * state_total),
      log_weight(block_count()) {
  std::fill(log_weight.data() + size, log_weight.data() + log_weight.size(), -kInf);
  reweigh();
}

void Cloud::gather(const int* from, const int count, double* rows) const {
  std::array<std::ptrdiff_t, kBlockSize> source;
  for (int i = 0; i < count; ++i) source[i] = locate(from[i]);
  for (int state = 0; state < state_count; ++state) {
    const double* values = states[state];
    double* out = row(rows, state);
    for (int i = 0; i < count; ++i) out[i] = values[source[i]];
    std::fill(out + count, out + padded(count), out[count - 1]);
  }
}

void Cloud::reweigh() {
  weights.shape(block_count());
  for (int i = 0; i < block_count(); ++i) weights.exponentiate(i, log_weight[i], lanes(i));
  weights.finish();
}

}  // namespace ipf
