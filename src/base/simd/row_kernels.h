// Linear algebra and reductions on the rows of a block. kernels.h says what each computes.
#pragma once

#include "base/kernels.h"
#include "base/simd/vector_math.h"

namespace ipf {
namespace {

// Four sums at a time hide the latency of the additions.
IPF_TARGET void combine(double* out, const double* base, const double offset,
                        const double* coefficients, const double* rows, const int row_count,
                        const double scale, const int lanes) {
  for (int i = 0; i < lanes; i += 4 * kWidth) {
    Vec s0 = splat(offset), s1 = s0, s2 = s0, s3 = s0;
    if (base != nullptr) {
      s0 += load(base + i);
      s1 += load(base + i + kWidth);
      s2 += load(base + i + 2 * kWidth);
      s3 += load(base + i + 3 * kWidth);
    }
    for (std::ptrdiff_t j = 0; j < row_count; ++j) {
      const Vec coefficient = splat(coefficients[j]);
      const double* x = rows + j * kBlockSize + i;
      s0 += coefficient * load(x);
      s1 += coefficient * load(x + kWidth);
      s2 += coefficient * load(x + 2 * kWidth);
      s3 += coefficient * load(x + 3 * kWidth);
    }
    store(out + i, s0 * scale);
    store(out + i + kWidth, s1 * scale);
    store(out + i + 2 * kWidth, s2 * scale);
    store(out + i + 3 * kWidth, s3 * scale);
  }
}

IPF_TARGET void add_rows(double* out, const float* coefficients, const double* block,
                         const int* rows, const int row_count, const int lanes) {
  for (int i = 0; i < lanes; i += 4 * kWidth) {
    Vec sums[4];
    IPF_UNROLL
    for (int k = 0; k < 4; ++k) sums[k] = load(out + i + k * kWidth);
    for (int j = 0; j < row_count; ++j) {
      const Vec coefficient = splat(coefficients[j]);
      const double* x = row(block + i, rows[j]);
      IPF_UNROLL
      for (int k = 0; k < 4; ++k) sums[k] += coefficient * load(x + k * kWidth);
    }
    IPF_UNROLL
    for (int k = 0; k < 4; ++k) store(out + i + k * kWidth, sums[k]);
  }
}

IPF_TARGET void add_products(double* out, const double scale, const double* a, const double* b,
                             const int row_count, const int lanes) {
  for (std::ptrdiff_t j = 0; j < row_count; ++j, a += kBlockSize, b += kBlockSize) {
    for (int i = 0; i < lanes; i += kWidth) {
      store(out + i, load(out + i) + scale * load(a + i) * load(b + i));
    }
  }
}

IPF_TARGET void dot_rows(double* out, const double* a, const double* rows, const int row_count,
                         const int lanes) {
  for (int j = 0; j < row_count; ++j, rows += kBlockSize) {
    Vec sums[4] = {};
    for (int i = 0; i < lanes; i += 4 * kWidth) {
      IPF_UNROLL
      for (int k = 0; k < 4; ++k) sums[k] += load(a + i + k * kWidth) * load(rows + i + k * kWidth);
    }
    out[j] = lane_sum((sums[0] + sums[1]) + (sums[2] + sums[3]));
  }
}

IPF_TARGET void steer(double* noise, const double* mean, const double pivot,
                      const double* is_steered, double* log_ratio, const int lanes) {
  constexpr double kFurthest = 10;
  const double sd = 1 / pivot;
  for (int i = 0; i < lanes; i += kWidth) {
    const Vec centre = -greater(-greater(load(mean + i), splat(-kFurthest)), splat(-kFurthest));
    const Vec given = load(noise + i),
              u = load(is_steered + i) > Vec{} ? centre + sd * given : given;
    const Vec score = (u - centre) * pivot;
    store(noise + i, u);
    store(log_ratio + i, load(log_ratio + i) + 0.5 * (u * u - score * score));
  }
}

IPF_TARGET void copy_where(double* out, const double* from, const double* label,
                           const double wanted, const int lanes) {
  for (int i = 0; i < lanes; i += kWidth) {
    store(out + i, load(label + i) == splat(wanted) ? load(from + i) : load(out + i));
  }
}

IPF_INLINE Vec share_of(const Vec term, const Vec largest) {
  constexpr double kNegligible = -40;
  return exp_above(greater(term - largest, splat(kNegligible)), kNegligible);
}

// Only where every term is -Inf is the sum below 1. Each pass is short enough for the processor to
// overlap its turns.
IPF_TARGET void log_sum(double* out, const double* base, const double* rows,
                        const std::ptrdiff_t stride, const int row_count, const int lanes) {
  alignas(64) double largest[kBlockSize], sum[kBlockSize];
  for (int i = 0; i < lanes; i += kWidth) {
    Vec most = greater(load(base + i), splat(-kInf));
    for (std::ptrdiff_t j = 0; j < row_count; ++j)
      most = greater(load(rows + j * stride + i), most);
    store(largest + i, most);
    store(sum + i, share_of(load(base + i), most));
  }
  for (std::ptrdiff_t j = 0; j < row_count; ++j, rows += stride) {
    for (int i = 0; i < lanes; i += kWidth) {
      store(sum + i, load(sum + i) + share_of(load(rows + i), load(largest + i)));
    }
  }
  for (int i = 0; i < lanes; i += kWidth) {
    store(out + i, load(largest + i) + log_of_normal(greater(load(sum + i), splat(1))));
  }
}

// Of the guide's precision pivot^2, 1 is the prior's and the rest the data's.
IPF_TARGET void rescale(double* shift, double* noise, const double* reference, const double* ratio,
                        const double pivot, const double path_noise, double* log_density,
                        const int lanes) {
  const double information = pivot * pivot - 1;
  for (int i = 0; i < lanes; i += kWidth) {
    const Vec rho = load(ratio + i), base = path_noise * (1 - rho);
    const Vec precision = 1 + rho * rho * information, root = vector_sqrt(precision);
    const Vec mean = -rho * (pivot * load(shift + i) + information * base) / precision;
    const Vec draw = reference ? load(reference + i) : root * (mean - load(noise + i));
    if (reference) store(noise + i, mean - draw / root);
    store(shift + i, base + rho * load(noise + i));
    store(log_density + i, load(log_density + i) + vector_log(root) - 0.5 * draw * draw);
  }
}

IPF_TARGET void log_correction(double* out, const double* x, const double c, const int lanes) {
  for (int i = 0; i < lanes; i += kWidth) {
    const Vec value = load(x + i);
    store(out + i, (value - c) * (2 * c / (vector_abs(value) + c) - 1));
  }
}

IPF_TARGET void cap(double* out, const double most, const int lanes) {
  for (int i = 0; i < lanes; i += kWidth) {
    const Vec x = load(out + i);
    store(out + i, x > splat(most) ? splat(most) : x);
  }
}

IPF_TARGET void discard_undefined(double* log_weight, const int lanes) {
  for (int i = 0; i < lanes; i += kWidth) {
    const Vec x = load(log_weight + i);
    store(log_weight + i, x < splat(kInf) ? x : splat(-kInf));
  }
}

// The vectors in one turn of a loop over groups of so many lanes.
constexpr int at_once_in(const int group) { return std::min(4, group / kWidth); }

// x - x is +0 for a finite x and NaN otherwise.
template <int at_once>
IPF_TARGET bool all_finite(const double* rows, const int row_count, const int lanes) {
  Bits seen{};
  for (std::ptrdiff_t j = 0; j < row_count; ++j, rows += kBlockSize) {
    for (int i = 0; i < lanes; i += at_once * kWidth) {
      Bits flaws{};
      IPF_UNROLL
      for (int k = 0; k < at_once * kWidth; k += kWidth) {
        const Vec values = load(rows + i + k);
        flaws |= as_bits(values - values);
      }
      seen |= flaws;
    }
  }
  std::uint64_t any = 0;
  IPF_UNROLL
  for (int i = 0; i < kWidth; ++i) any |= seen[i];
  return any == 0;
}

// A weight below exp(-700) of the largest is taken as 0. Its logarithm still holds it.
IPF_TARGET WeightSums exponentiate(double* weight, const double* log_weight, const int lanes) {
  Vec largest = splat(-kInf);
  for (int i = 0; i < lanes; i += 4 * kWidth) {
    const double* x = log_weight + i;
    largest = greater(greater(greater(load(x), load(x + kWidth)),
                              greater(load(x + 2 * kWidth), load(x + 3 * kWidth))),
                      largest);
  }
  double log_scale = -kInf;
  IPF_UNROLL
  for (int i = 0; i < kWidth; ++i) log_scale = largest[i] > log_scale ? largest[i] : log_scale;
  const double shift = log_scale > -kInf ? log_scale : 0;
  Vec sum{}, sum_squares{};
  for (int i = 0; i < lanes; i += 2 * kWidth) {
    const Vec a = exp_above(load(log_weight + i) - shift, -700);
    const Vec b = exp_above(load(log_weight + i + kWidth) - shift, -700);
    store(weight + i, a);
    store(weight + i + kWidth, b);
    sum += a + b;
    sum_squares += a * a + b * b;
  }
  return {log_scale, lane_sum(sum), lane_sum(sum_squares)};
}

IPF_TARGET double log_normal_mixture(const NormalMixture& mixture, const double first,
                                     const double spacing, double* out, const int count) {
  Vec places{};
  for (int i = 0; i < kWidth; ++i) places[i] = i;
  for (int i = 0; i < padded(count); i += kWidth) store(out + i, Vec{});
  const double inverse = 1 / spacing, last = count - 1;
  double terms = 0;
  for (int k = 0; k < mixture.count; ++k) {
    const double log_height = mixture.log_heights[k], stride = mixture.precisions[k] * spacing;
    if (log_height <= -mixture.depth) continue;
    const double centre = (mixture.means[k] - first) * inverse;
    const double reach = vector_sqrt(splat(2 * (log_height + mixture.depth)))[0] / stride;
    const double low = centre > reach ? centre - reach : 0,
                 high = centre + reach < last ? centre + reach : last;
    if (!(low <= high)) continue;
    terms += high - low;
    for (int i = static_cast<int>(low) / kWidth * kWidth; i <= high; i += kWidth) {
      const Vec z = (places + (i - centre)) * stride;
      store(out + i, load(out + i) + exp_above(log_height - 0.5 * z * z, -mixture.depth));
    }
  }
  for (int i = 0; i < count; i += kWidth) store(out + i, vector_log(load(out + i)));
  return terms;
}

IPF_TARGET void moments(const double* x, const double* weight, const double centre, double* sums,
                        const int lanes) {
  Vec first{}, second{};
  for (int i = 0; i < lanes; i += kWidth) {
    const Vec w = load(weight + i);
    const Vec deviation = w > Vec{} ? load(x + i) - centre : Vec{};
    first += w * deviation;
    second += w * deviation * deviation;
  }
  sums[0] = lane_sum(first);
  sums[1] = lane_sum(second);
}

}  // namespace
}  // namespace ipf
