// Least squares on the rows of one block, with a lane for each point.
#pragma once

#include <array>

#include "base/dense.h"
#include "base/kernels.h"

namespace ipf {

struct alignas(64) Lanes : std::array<double, kBlockSize> {};

inline double lane_dot(const double* a, const double* b) {
  double sum;
  kernels().dot_rows(&sum, a, b, 1, kBlockSize);
  return sum;
}

// out = a b, lane by lane. It may be neither.
inline void multiply_rows(double* out, const double* a, const double* b) {
  fill_row(out, 0, kBlockSize);
  kernels().add_products(out, 1, a, b, 1, kBlockSize);
}

// The products of each of `count` rows with each.
inline Matrix gram_of(const double* rows, const int count) {
  Matrix gram(count, count);
  for (int j = 0; j < count; ++j) {
    kernels().dot_rows(&gram(0, j), row(rows, j), rows, j + 1, kBlockSize);
    for (int i = 0; i < j; ++i) gram(j, i) = gram(i, j);
  }
  return gram;
}

// Weights that add up to 1, from their logarithms. They are all 0 if `log_sum` is -Inf.
struct Shares {
  explicit Shares(const double* log_weight) {
    const WeightSums sums = kernels().exponentiate(of.data(), log_weight, kBlockSize);
    if (!(sums.sum > 0)) return;
    scale_row(of.data(), of.data(), 1 / sums.sum, kBlockSize);
    log_sum = sums.log_scale + std::log(sums.sum);
    ess = sums.sum * sums.sum / sums.sum_squares;
  }

  // Of a row, which may be undefined where the weight is 0.
  double mean(const double* values) const {
    std::array<double, 2> sums;
    kernels().moments(values, of.data(), 0, sums.data(), kBlockSize);
    return sums[0];
  }

  Lanes of;
  double log_sum = -kInf, ess = 0;
};

}  // namespace ipf
