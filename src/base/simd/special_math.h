// More functions of a vector. Each gives NaN outside the range in which it is good to about 1e-14,
// and the caller then turns to the standard library.
#pragma once

#include "base/simd/vector_math.h"

namespace ipf {
namespace {

IPF_INLINE Vec only_below(const Vec size, const double bound, const Vec value) {
  return size < splat(bound) ? value : splat(kNaN);
}

IPF_INLINE Vec only_between(const Vec x, const double low, const double high, const Vec value) {
  return x > splat(low) ? only_below(x, high, value) : splat(kNaN);
}

IPF_INLINE Vec with_sign_of(const Vec x, const Vec size) {
  return as_double(as_bits(size) ^ (as_bits(x) & kSignBit));
}

IPF_INLINE Vec usual_floor(const Vec x) {
  const Vec nearest = (x + kRounder) - kRounder;
  return only_below(vector_abs(x), 0x1p51, nearest > x ? nearest - 1 : nearest);
}

IPF_INLINE Vec usual_nearest(const Vec x) {
  return only_below(vector_abs(x), 0x1p51, (x + kRounder) - kRounder);
}

// The second term makes up for what was rounded away in 1 + x.
IPF_INLINE Vec usual_log1p(const Vec x) {
  const Vec sum = 1 + x;
  return only_between(sum, 0, kInf, log_of_normal(sum) + (x - (sum - 1)) / sum);
}

IPF_INLINE Vec usual_expm1(const Vec x) {
  const Vec n = nearest_power(x), rest = rest_after(x, n), scale = power_of_two(n);
  return only_below(vector_abs(x), 700,
                    scale * (rest * series<exp_term, 14, 1>(rest)) + (scale - 1));
}

IPF_INLINE Vec usual_tanh(const Vec x) {
  const Vec fall = usual_expm1(greater(splat(-50), -2 * vector_abs(x)));
  return with_sign_of(x, vector_abs(fall) / (fall + 2));
}

// The error grows with the exponent.
IPF_INLINE Vec usual_pow(const Vec a, const Vec b) {
  const Vec exponent = b * vector_log(a);
  return only_below(vector_abs(exponent), 30, exp_above(exponent, -700));
}

// sin(x + quarters * pi / 2). The first two parts of pi / 2 have 33 bits, so that their products
// with the number of quarter turns are exact.
template <int quarters>
IPF_INLINE Vec usual_sine(const Vec x) {
  const Vec rounded = x * (2 / kPi) + kRounder, n = rounded - kRounder;
  const Vec rest = ((x - n * 0x1.921fb544p0) - n * 0x1.0b4611a6p-34) - n * 0x1.3198a2e037073p-69;
  const Bits turns = as_bits(rounded) + quarters;
  const Vec square = rest * rest;
  const Vec size =
      (turns & 1) == 0 ? rest * series<sin_term, 7>(square) : series<cos_term, 8>(square);
  return only_below(vector_abs(x), 1e5, as_double(as_bits(size) ^ ((turns >> 1) << 63)));
}

constexpr double atan_term(const int k) { return (k % 2 ? -1.0 : 1.0) / (2 * k + 1); }

// The point is first turned to within pi / 8 of the axis.
IPF_INLINE Vec usual_atan2(const Vec y, const Vec x) {
  constexpr double kTanEighth = 0.41421356237309503;
  const Vec up = vector_abs(y), along = vector_abs(x);
  const auto flat = up <= kTanEighth * along, steep = along < kTanEighth * up;
  const Vec slope = (flat    ? up
                     : steep ? -along
                             : up - along) /
                    (flat    ? along
                     : steep ? up
                             : up + along);
  const Vec turned = flat ? Vec{} : steep ? splat(kPi / 2) : splat(kPi / 4);
  const Vec angle = turned + slope * series<atan_term, 19>(slope * slope);
  const Vec value = with_sign_of(y, x < Vec{} ? kPi - angle : angle);
  return only_between(up + along, 1e-300, kInf, value);
}

constexpr double normal_tail_term(const int k) {
  constexpr double kTerms[] = {
      1.8882128260393397e-01,  1.5197416049297202e-01,  9.6784350186318910e-02,
      4.6630464489966737e-02,  1.5099143697766980e-02,  1.8850472399029540e-03,
      -8.6992277120468916e-04, -4.0770458752498179e-04, 3.3333963202953826e-05,
      5.7773536939542691e-05,  -4.6895764048426885e-07, -8.7853892246414492e-06,
      1.5995249087741306e-07,  1.4782638238841629e-06,  -1.2855452951043845e-07,
      -2.5310513365184309e-07, 4.0596989947516707e-08,  3.7340487324399876e-08,
      -5.6671524362172935e-09, -3.3323885872960091e-09};
  return kTerms[k];
}

// exp(x^2 / 2) P(Z > |x|) is t times a smooth function of t = 4 / (4 + |x|). The polynomial in
// 2 t - 1 passes through that function at Chebyshev's 20 points.
IPF_INLINE Vec scaled_normal_tail(const Vec x) {
  const Vec t = 4 / (4 + vector_abs(x));
  return t * series<normal_tail_term, 19>(2 * t - 1);
}

IPF_INLINE Vec usual_normal_cdf(const Vec x) {
  const Vec tail = scaled_normal_tail(x) * exp_above(-0.5 * x * x, -700);
  return x > Vec{} ? 1 - tail : tail;
}

IPF_INLINE Vec usual_log_normal_cdf(const Vec x) {
  const Vec scaled = scaled_normal_tail(x), exponent = -0.5 * x * x;
  const Vec tail = scaled * exp_above(exponent, -700), sum = 1 - tail;
  return log_of_normal(x > Vec{} ? sum : scaled) + (x > Vec{} ? (1 - sum) - tail : exponent);
}

// B(2k + 2) / ((2k + 2) (2k + 1)), with B for the Bernoulli numbers.
constexpr double stirling_term(const int k) {
  constexpr double kTerms[] = {1.0 / 12,   -1.0 / 360,      1.0 / 1260, -1.0 / 1680,
                               1.0 / 1188, -691.0 / 360360, 1.0 / 156};
  return kTerms[k];
}

// Stirling's series, after ten steps upwards if x is small. Its error is absolute near its zeros,
// which is what matters in a log density.
IPF_INLINE Vec usual_lgamma(const Vec x) {
  const auto small = x < splat(10);
  const Vec pair = x * (x + 9);  // (x + k) (x + 9 - k) = pair + k (9 - k)
  const Vec steps = small ? pair * (pair + 8) * (pair + 14) * (pair + 18) * (pair + 20) : splat(1);
  const Vec z = small ? x + 10 : x, inverse = 1 / z;
  const Vec value = ((z - 0.5) * log_of_normal(z) - z - log_of_normal(steps)) +
                    (kLogTwoPi / 2 + inverse * series<stirling_term, 6>(inverse * inverse));
  return only_between(x, 1e-100, 1e100, value);
}

}  // namespace
}  // namespace ipf
