// Poisson and binomial quantiles at normal scores, after the plan of Giles (2016, ACM Transactions
// on Mathematical Software 42, Algorithm 955): a search from 0 where the mean is small, and
// elsewhere an expansion with a bound on its error. A lane that neither settles is left as NaN, for
// the scalar form.
#pragma once

#include "base/lane_matrix.h"
#include "base/quantiles.h"
#include "base/simd/special_math.h"

namespace ipf {
namespace {

// With a larger mean the search is the slower. Past this score, the probability above has lost half
// of its digits.
constexpr double kSearchedMean = 16, kSearchedScore = 5.5;

// The Poisson law is the binomial with a `prob` of 0. Below, `prob` is at most 1/2.

// Cornish and Fisher's expansion to the order of 1 / variance, with Sheppard's corrections. The
// bound is half as large again as the greatest error at the jumps of laws with a mean from 8 on.
IPF_INLINE Vec expanded_count(const Vec z, const Vec mean, const Vec prob) {
  const Vec variance = mean * (1 - prob), sd = vector_sqrt(variance), inverse = 1 / sd;
  const Vec skew = 1 - 2 * prob, pq = prob * (1 - prob), square = z * z;
  const Vec second = z * (7 * pq - 1 - (0.5 + pq) * square) * (1.0 / 36);
  const Vec third =
      skew * ((-8.0 / 405 - 4.0 / 405 * pq) +
              square * ((7.0 / 810 + 7.0 / 1620 * pq) + square * (1.0 / 270 + 1.0 / 540 * pq)));
  const Vec x =
      mean + (sd * z + skew * (square - 1) * (1.0 / 6) + inverse * (second + inverse * third));
  const Vec count = (x + kRounder) - kRounder, grown = (1 + square) * inverse;
  const Vec error = 0.008 * grown * grown * inverse * (1 + vector_abs(z));
  const Vec margin = square < variance ? vector_abs(x - count) + error : splat(1);
  return only_below(margin, 0.5, only_below(x, 0x1p50, count));
}

// Adds up the masses P(k) = P(k - 1) (a + b / k) of four vectors, until each passes the probability
// of its score. Lanes that are not for the search get 0.
IPF_INLINE void search_counts(const double* z, const double* means, const double* probs,
                              Vec (&count)[4]) {
  Vec mass[4], rest[4], a[4], b[4];
  IPF_UNROLL
  for (int v = 0; v < 4; ++v) {
    const Vec score = load(z + v * kWidth), prob = load(probs + v * kWidth);
    const Vec given = load(means + v * kWidth), mean = given < splat(kSearchedMean) ? given : Vec{};
    // log(1 - prob) / prob, in a form that has no loss from rounding 1 - prob.
    const Vec q = 1 - prob, each = q < splat(1) ? log_of_normal(q) / (1 - q) : splat(-1);
    mass[v] = exp_above(mean * each, -700);
    rest[v] = score < splat(kSearchedScore) ? usual_normal_cdf(score) - mass[v] : Vec{};
    const Vec inverse = 1 / q;
    a[v] = -prob * inverse;
    b[v] = (mean + prob) * inverse;
    count[v] = Vec{};
  }
  for (double k = 1;; k += 4) {
    const Vec most = greater(greater(rest[0], rest[1]), greater(rest[2], rest[3]));
    if (!(lane_sum(greater(most, Vec{})) > 0)) return;
    IPF_UNROLL
    for (int turn = 0; turn < 4; ++turn) {
      const double inverse = 1 / (k + turn);
      IPF_UNROLL
      for (int v = 0; v < 4; ++v) {
        count[v] = rest[v] > Vec{} ? count[v] + 1 : count[v];
        mass[v] *= a[v] + b[v] * inverse;
        rest[v] -= mass[v];
      }
    }
  }
}

// A power of 2 that is below P(Z > z), up to kSearchedScore. A count with a smaller mean is 0, and
// most of a model's counts are such.
IPF_INLINE Vec least_tail(const Vec z) {
  const Vec above = z < splat(kSearchedScore) ? greater(z, Vec{}) : Vec{};
  return power_of_two(-1.5 - above * (1.16 + 0.73 * above));
}

// `lanes` is a whole number of vectors, and the arrays are a block long.
IPF_TARGET void count_quantiles(double* z, double* means, double* probs, double* out,
                                const int lanes) {
  constexpr int kGroup = 4 * kWidth;
  for (int i = lanes; i % kGroup != 0; ++i) z[i] = means[i] = probs[i] = 0;
  for (int first = 0; first < lanes; first += kGroup) {
    Vec small{}, large{}, searched[4] = {};
    IPF_UNROLL
    for (int i = first; i < first + kGroup; i += kWidth) {
      const Vec mean = load(means + i);
      const Vec doubt = mean > least_tail(load(z + i)) ? splat(1) : small;
      small = mean < splat(kSearchedMean) ? doubt : small;
      large = mean < splat(kSearchedMean) ? large : splat(kMaxWidth + 1);
    }
    const auto kinds = static_cast<int>(lane_sum(small + large));
    if (kinds % (kMaxWidth + 1) > 0)
      search_counts(z + first, means + first, probs + first, searched);
    IPF_UNROLL
    for (int v = 0; v < 4; ++v) {
      const int i = first + v * kWidth;
      const Vec score = load(z + i), mean = load(means + i);
      const Vec expanded = kinds > kMaxWidth ? expanded_count(score, mean, load(probs + i)) : mean;
      store(out + i, mean < splat(kSearchedMean) ? only_below(score, kSearchedScore, searched[v])
                                                 : expanded);
    }
  }
}

// A Poisson law has no `probs`, and its means for `sizes`.
template <class Row>
IPF_INLINE void usual_counts(const Row scores, const Row sizes, const Row* probs, double* out,
                             const int lanes) {
  alignas(64) double z[kBlockSize], means[kBlockSize], rarer[kBlockSize];
  const auto vectors = lanes / kWidth;
  for (int k = 0; k < vectors; ++k) {
    const Vec size = sizes[k], prob = probs ? (*probs)[k] : Vec{};
    const Vec trials = (size + kRounder) - kRounder, own = prob > splat(0.5) ? 1 - prob : prob;
    const Vec gap = greater(-trials, vector_abs(size - trials) - kWholeSlack * (1 + trials));
    const Vec mean = probs ? (gap <= Vec{} ? trials * own : splat(-1)) : size;
    const Vec sound = own >= Vec{} ? mean : splat(-1);
    store(z + k * kWidth, prob > splat(0.5) ? -scores[k] : scores[k]);
    store(means + k * kWidth, sound >= Vec{} ? sound : splat(kNaN));
    store(rarer + k * kWidth, sound >= Vec{} ? own : Vec{});
  }
  count_quantiles(z, means, rarer, out, lanes);
  for (int k = 0; probs && k < vectors; ++k) {
    const Vec count = load(out + k * kWidth), trials = (sizes[k] + kRounder) - kRounder;
    store(out + k * kWidth, (*probs)[k] > splat(0.5) ? trials - count : count);
  }
}

}  // namespace
}  // namespace ipf
