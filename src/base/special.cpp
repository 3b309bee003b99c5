#include "base/special.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/op.h"

namespace ipf {
namespace {

// The derivatives of log_gamma() recur upwards until the asymptotic series holds to rounding error.
constexpr double kSeriesStart = 20;

// The terms needed grow as the root of a shape.
constexpr int kMostTerms = 1000000;

// first + a1 / (b1 + a2 / (b2 + ...)), by Lentz's method. `term(n)` gives an and bn.
template <class Term>
double continued_fraction(const double first, const Term& term) {
  const auto nonzero = [](const double x) { return x == 0 ? 1e-300 : x; };
  double value = nonzero(first), upper = value, lower = 0;
  for (int n = 1; n < kMostTerms; ++n) {
    const auto [a, b] = term(n);
    lower = 1 / nonzero(b + a * lower);
    upper = nonzero(b + a / upper);
    value *= upper * lower;
    if (!(std::fabs(upper * lower - 1) > 1e-15)) return value;
  }
  return kNaN;
}

double log_complement(const double log_probability) {
  return std::log1p(-std::exp(log_probability));
}

}  // namespace

double log_sum(const double a, const double b) {
  const double most = std::max(a, b);
  return std::isinf(most) ? most : most + std::log1p(std::exp(-std::fabs(a - b)));
}

// std::lgamma() writes its sign to a global, which threads would share.
double log_gamma(const double x) {
#ifdef __GLIBC__
  int sign;
  return lgamma_r(x, &sign);
#else
  return std::lgamma(x);
#endif
}

double digamma(double x) {
  if (!(x > 0)) return kNaN;
  double shift = 0;
  for (; x < kSeriesStart; x += 1) shift -= 1 / x;
  const double r = 1 / (x * x);
  return shift + std::log(x) - 0.5 / x -
         r * (1.0 / 12 - r * (1.0 / 120 - r * (1.0 / 252 - r * (1.0 / 240 - r / 132))));
}

double trigamma(double x) {
  if (!(x > 0)) return kNaN;
  double shift = 0;
  for (; x < kSeriesStart; x += 1) shift += 1 / (x * x);
  const double r = 1 / (x * x);
  return shift + r / 2 +
         (1 + r * (1.0 / 6 - r * (1.0 / 30 - r * (1.0 / 42 - r * (1.0 / 30 - r * 5 / 66))))) / x;
}

double tetragamma(double x) {
  if (!(x > 0)) return kNaN;
  double shift = 0;
  for (; x < kSeriesStart; x += 1) shift -= 2 / (x * x * x);
  const double r = 1 / (x * x);
  return shift -
         r * (1 + 1 / x + r * (0.5 - r * (1.0 / 6 - r * (1.0 / 6 - r * (0.3 - r * 5 / 6)))));
}

// Where erfc() would underflow, Laplace's fraction for the tail over the density takes over.
double log_normal_below(const double x) {
  if (x > 0) return std::log1p(-normal_probability(-x));
  if (!(x < -30) || x == -kInf) return std::log(normal_probability(x));
  const auto term = [x](const double n) { return std::pair{n, -x}; };
  return -(x * x + kLogTwoPi) / 2 - std::log(continued_fraction(-x, term));
}

// A series for the lower tail and a fraction for the upper, whichever is the smaller (NIST's
// Digital Library of Mathematical Functions, 8.7.1 and 8.9.2).
double log_gamma_tail(const double shape, const double x, const bool below) {
  if (!(shape > 0) || std::isnan(x)) return kNaN;
  if (x <= 0 || x == kInf) return (x <= 0) == below ? -kInf : 0;
  const bool is_low = x < shape + 1;
  double tail = shape * std::log(x) - x - log_gamma(shape);
  if (is_low) {
    double term = 1 / shape, sum = term;
    for (int n = 1; n < kMostTerms && term > 1e-17 * sum; ++n) sum += term *= x / (shape + n);
    tail += std::log(sum);
  } else {
    const auto term = [&](const double n) {
      return std::pair{n * (shape - n), x + 2 * n + 1 - shape};
    };
    tail -= std::log(continued_fraction(x + 1 - shape, term));
  }
  return is_low == below ? tail : log_complement(tail);
}

// The same library's 8.17.22.
double log_beta_below(const double shape1, const double shape2, const double x) {
  if (!(shape1 > 0 && shape2 > 0) || std::isnan(x)) return kNaN;
  if (x <= 0 || x >= 1) return x <= 0 ? -kInf : 0;
  const bool is_low = x < (shape1 + 1) / (shape1 + shape2 + 2);
  const double a = is_low ? shape1 : shape2, b = is_low ? shape2 : shape1, at = is_low ? x : 1 - x;
  const auto term = [&](const int n) {
    const double m = std::floor(n / 2.0);
    const double top = n % 2 == 0 ? m * (b - m) : -(a + m) * (a + b + m);
    return std::pair{top * at / ((a + n - 1) * (a + n)), 1.0};
  };
  const double tail = shape1 * std::log(x) + shape2 * std::log1p(-x) + log_gamma(a + b) -
                      log_gamma(a + 1) - log_gamma(b) - std::log(continued_fraction(1, term));
  return is_low ? tail : log_complement(tail);
}

}  // namespace ipf
