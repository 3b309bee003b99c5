#include "base/quantiles.h"

#include <algorithm>
#include <array>
#include <utility>

#include "base/special.h"

namespace ipf {
namespace {

// A binomial law with a `prob` of at most 1/2, or with a `prob` of 0 the Poisson law.
struct CountLaw {
  // P(k + 1) / P(k)
  double ratio(const double k) const { return (mean - k * prob) / ((1 - prob) * (k + 1)); }

  double log_mass(const double k) const {
    constexpr double kStirlingFrom = 1000;
    const double poisson = k * std::log(mean) - log_gamma(k + 1), rest = size - k;
    if (prob == 0) return poisson - mean;
    const double falling =  // log(size! / (rest! size^k))
        rest > kStirlingFrom
            ? -(rest + 0.5) * std::log1p(-k / size) - k + (1 / size - 1 / rest) / 12
            : log_gamma(size + 1) - log_gamma(rest + 1) - k * std::log(size);
    return poisson + falling + rest * std::log1p(-prob);
  }

  // Whether P(X <= k) reaches the probability of z. The tail that lies away from the mean is
  // summed.
  bool reaches(const double k, const double z) const {
    if (k < 0 || k >= size) return k >= 0;
    const bool is_low = k + 1 < mean;
    double sum = 1, term = 1;
    for (double j = k; term > 1e-17 * sum && (!is_low || j > 0); sum += term) {
      term *= is_low ? 1 / ratio(--j) : ratio(++j);
    }
    return is_low ? log_mass(k) + std::log(sum) >= log_normal_below(z)
                  : log_mass(k + 1) + std::log(sum) <= log_normal_below(-z);
  }

  double quantile(const double z) const {
    constexpr double kNormalFrom = 1e11;  // the variance past which the guess is exact
    if (mean == 0) return 0;
    const double variance = mean * (1 - prob);
    const double skewed = mean + std::sqrt(variance) * z + (1 - 2 * prob) * (z * z - 1) / 6;
    double high = std::clamp(std::floor(skewed + 0.5), 0.0, size), low = high - 1;
    if (variance > kNormalFrom || !(std::fabs(z) < 1e4)) return high;
    double stride = 1;
    for (; !reaches(high, z); stride *= 2) low = std::exchange(high, high + stride);
    if (stride == 1) {
      for (; reaches(low, z); stride *= 2) high = std::exchange(low, low - stride);
    }
    while (high - low > 1) {
      const double middle = std::floor((low + high) / 2);
      (reaches(middle, z) ? high : low) = middle;
    }
    return high;
  }

  double mean, prob, size;
};

// Past this shape, four cumulants give a quantile more closely than a tail probability does.
constexpr double kLargeShape = 1e5;

// Cornish and Fisher's expansion of log(G1 / G2), for gamma variates. A shape of Inf leaves G2 out.
double log_ratio_by_cumulants(const double z, const double a, const double b) {
  const double variance = trigamma(a) + trigamma(b);
  const double skew = (tetragamma(a) - tetragamma(b)) / variance / std::sqrt(variance);
  const double kurtosis = 2 * (1 / (a * a * a) + 1 / (b * b * b)) / (variance * variance);
  return digamma(a) - (b < kInf ? digamma(b) : 0) +
         std::sqrt(variance) * (z + skew * (z * z - 1) / 6 + kurtosis * z * (z * z - 3) / 24 -
                                skew * skew * z * (2 * z * z - 5) / 36);
}

// Newton's method on the logarithm of z's own tail, which is concave as the log density is, so it
// converges from any start. `at(y)` gives the logarithms of that tail and of the density.
template <class At>
double solve_tail(const double z, double y, const double longest_rise, const At& at) {
  constexpr int kMostIterations = 200;
  const double target = log_normal_below(-std::fabs(z));
  for (int iteration = 0; iteration < kMostIterations; ++iteration) {
    const auto [log_tail, log_density] = at(y);
    const double gap = z > 0 ? log_tail - target : target - log_tail;
    y += std::min(gap * std::exp(log_tail - log_density), std::max(longest_rise, -y));
    if (!(std::fabs(gap) > 1e-7)) break;
  }
  return y;
}

// Below this logarithm a variate would underflow, and its tail is the first term of a series.
constexpr double kVanishing = -600;

double log_one_less(const double log_value) { return std::log(-std::expm1(log_value)); }

// On each quarter of a unit of z, the polynomial through Chebyshev's points, in Newton's form.
struct QuantileTable {
  static constexpr int kPieces = 64, kPoints = 8;
  static constexpr double kPerUnit = 4;
  static constexpr std::array<double, kPoints> kPlaces{0.0096, 0.0843, 0.2222, 0.4025,
                                                       0.5975, 0.7778, 0.9157, 0.9904};

  void build(const int piece) {
    std::array<double, kPoints>& terms = pieces[piece];
    for (int k = 0; k < kPoints; ++k) {
      terms[k] = apply(op, (piece - kPieces / 2.0 + kPlaces[k]) / kPerUnit, shape1, shape2);
    }
    for (int order = 1; order < kPoints; ++order) {
      for (int k = kPoints - 1; k >= order; --k) {
        terms[k] = (terms[k] - terms[k - 1]) / (kPlaces[k] - kPlaces[k - order]);
      }
    }
    built |= std::uint64_t{1} << piece;
  }

  double at(const double z) {
    const double place = z * kPerUnit + kPieces / 2.0;
    if (!(place >= 0 && place < kPieces)) return apply(op, z, shape1, shape2);
    const auto piece = static_cast<int>(place);
    if ((built >> piece & 1) == 0) build(piece);
    double value = pieces[piece].back();
#pragma GCC unroll 8
    for (int k = kPoints - 2; k >= 0; --k) {
      value = value * (place - piece - kPlaces[k]) + pieces[piece][k];
    }
    return value;
  }

  Op op;
  double shape1, shape2;
  std::uint64_t built;
  std::array<std::array<double, kPoints>, kPieces> pieces;
};

}  // namespace

double poisson_quantile(const double z, const double mean) {
  return mean >= 0 && mean < kInf && std::isfinite(z) ? CountLaw{mean, 0, kInf}.quantile(z) : kNaN;
}

double binomial_quantile(const double z, const double size, const double prob) {
  const double trials = std::round(size);
  const bool is_whole = trials >= 0 && std::fabs(size - trials) <= kWholeSlack * (1 + trials);
  if (!(is_whole && prob >= 0 && prob <= 1 && std::isfinite(z))) return kNaN;
  if (prob > 0.5) return trials - binomial_quantile(-z, trials, 1 - prob);
  return CountLaw{trials * prob, prob, trials}.quantile(z);
}

double log_gamma_quantile(const double z, const double shape) {
  if (!(shape > 0 && shape < kInf && std::isfinite(z))) return shape == 0 ? -kInf : kNaN;
  if (shape > kLargeShape) return log_ratio_by_cumulants(z, shape, kInf);
  const double log_scale = log_gamma(shape);
  const double least = (log_normal_below(z) + log_scale + std::log(shape)) / shape;
  if (least < -40) return least;
  // Wilson and Hilferty's approximation.
  const double root = 1 - 1 / (9 * shape) + z / std::sqrt(9 * shape);
  const double start = root > 0 ? std::max(least, std::log(shape * root * root * root)) : least;
  return solve_tail(z, start, 1, [&](const double y) {
    return std::pair{log_gamma_tail(shape, std::exp(y), z <= 0),
                     shape * y - std::exp(y) - log_scale};
  });
}

double logit_beta_quantile(const double z, const double shape1, const double shape2) {
  constexpr double kGammaFrom = 1e7;  // the ratio of the shapes at which one is as good as infinite
  if (!(shape1 > 0 && shape2 > 0 && shape1 + shape2 < kInf && std::isfinite(z))) return kNaN;
  if (shape1 > shape2) return -logit_beta_quantile(-z, shape2, shape1);
  if (shape1 > kLargeShape) return log_ratio_by_cumulants(z, shape1, shape2);
  if (shape2 > kGammaFrom * std::max(shape1, 1.0)) {
    return log_gamma_quantile(z, shape1) - digamma(shape2);
  }
  const double log_beta = log_gamma(shape1) + log_gamma(shape2) - log_gamma(shape1 + shape2);
  const double start = std::log(shape1 / shape2) + z * std::sqrt(1 / shape1 + 1 / shape2);
  return solve_tail(z, start, kInf, [&](const double y) {
    // The tail on y's side is from the share that is below 1/2, which keeps its digits.
    const double own = y < 0 ? shape1 : shape2, other = y < 0 ? shape2 : shape1;
    const double log_large = -std::log1p(std::exp(-std::fabs(y))),
                 log_small = log_large - std::fabs(y);
    const double log_density = own * log_small + other * log_large - log_beta;
    const double log_tail = log_small < kVanishing
                                ? log_density - std::log(own)
                                : log_beta_below(own, other, std::exp(log_small));
    if ((y < 0) == (z <= 0)) return std::pair{log_tail, log_density};
    return std::pair{
        log_tail < -1e-6 ? log_one_less(log_tail) : log_beta_below(other, own, std::exp(log_large)),
        log_density};
  });
}

void tabulated_quantiles(const Op op, const double shape1, const double shape2, const double* z,
                         double* out, const int count) {
  if (!(shape1 > 0)) return void(std::fill_n(out, count, apply(op, 0, shape1, shape2)));
  thread_local std::array<QuantileTable, 16> tables;
  thread_local std::size_t made = 0;
  auto table = std::find_if(tables.begin(), tables.end(), [&](const QuantileTable& one) {
    return one.op == op && one.shape1 == shape1 && one.shape2 == shape2;
  });
  if (table == tables.end()) {
    table = tables.begin() + made++ % tables.size();
    *table = {op, shape1, shape2, 0, {}};
  }
  for (int i = 0; i < count; ++i) out[i] = table->at(z[i]);
}

}  // namespace ipf
