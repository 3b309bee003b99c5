#include "smc/weights.h"

#include <algorithm>
#include <cmath>

namespace ipf {

void Weights::shape(const int count) {
  size_ = count;
  const int blocks = (count + kBlockSize - 1) / kBlockSize;
  relative_.reserve(blocks);
  sums_.resize(blocks);
  scales_.resize(blocks);
}

void Weights::exponentiate(const int block, const double* log_weight) {
  sums_[block] = kernels().exponentiate(relative_[block], log_weight, padded(lanes(block)));
}

// The blocks are summed in order, so the result does not depend on the threads.
void Weights::finish() {
  double log_scale = -kInf, sum = 0, sum_squares = 0;
  for (const WeightSums& part : sums_) log_scale = std::max(log_scale, part.log_scale);
  log_sum = log_scale;
  ess = 0;
  if (log_scale == -kInf) return std::fill(scales_.begin(), scales_.end(), 0.0);
  for (int block = 0; block < block_count(); ++block) {
    const WeightSums& part = sums_[block];
    const double scale = scales_[block] =
        part.log_scale == log_scale ? 1 : std::exp(part.log_scale - log_scale);
    sum += scale * part.sum;
    sum_squares += scale * scale * part.sum_squares;
  }
  log_sum += std::log(sum);
  ess = sum * sum / sum_squares;
  for (double& scale : scales_) scale /= sum;
}

void Weights::drop_below(const double share) {
  double total = 0;
  for (int block = 0; block < block_count(); ++block) {
    const double least = share / scales_[block];
    double *weight = relative_[block], sum = 0;
    for (int lane = 0; lane < lanes(block); ++lane)
      sum += weight[lane] *= weight[lane] < least ? 0 : 1;
    sums_[block].sum = sum;
    total += mass(block);
  }
  for (double& scale : scales_) scale /= total > 0 ? total : 1;
}

void Weights::rearrange(const Weights& from, const std::vector<int>& order) {
  shape(from.size());
  log_sum = from.log_sum;
  ess = from.ess;
  for (int block = 0; block < block_count(); ++block) {
    const int* source = order.data() + std::ptrdiff_t{block} * kBlockSize;
    double *out = relative_[block], sum = 0;
    for (int lane = 0; lane < lanes(block); ++lane) sum += out[lane] = from[source[lane]];
    std::fill(out + lanes(block), out + kBlockSize, 0.0);
    sums_[block].sum = sum;
    scales_[block] = 1;
  }
}

void Weights::copy_to(double* out) const {
  for (int i = 0; i < size_; ++i) out[i] = (*this)[i];
}

std::vector<double> Weights::values() const {
  std::vector<double> all(size_);
  copy_to(all.data());
  return all;
}

}  // namespace ipf
