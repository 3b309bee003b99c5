// A vector of IPF_WIDTH doubles, and elementary functions of it that are good to about 2 ulp.
#pragma once

#include <cmath>
#include <cstddef>
#include <cstdint>

#include "base/op.h"

#define IPF_INLINE IPF_TARGET __attribute__((always_inline)) inline
// For a loop with a few turns, whose number is fixed. R builds at -O2, which leaves it a loop.
#define IPF_UNROLL _Pragma("GCC unroll 8")

namespace ipf {
namespace {

constexpr int kWidth = IPF_WIDTH;
typedef double Vec __attribute__((vector_size(8 * kWidth)));
typedef std::uint64_t Bits __attribute__((vector_size(8 * kWidth)));
typedef double LooseVec __attribute__((vector_size(8 * kWidth), aligned(8), may_alias));
typedef std::uint64_t LooseBits __attribute__((vector_size(8 * kWidth), aligned(8), may_alias));

constexpr std::uint64_t kSignBit = 1ULL << 63;
constexpr std::uint64_t kMantissa = (1ULL << 52) - 1;
constexpr std::uint64_t kOneBits = 1023ULL << 52;
// log(2) in two parts, the first short enough for exact products with an exponent.
constexpr double kLogTwoHigh = 0x1.62e42fee00000p-1;
constexpr double kLogTwoLow = 0x1.a39ef35793c76p-33;
// Adding this rounds to an integer, which lands in the low bits of the mantissa.
constexpr double kRounder = 0x1.8p52;

IPF_INLINE Vec load(const double* p) { return *reinterpret_cast<const LooseVec*>(p); }
IPF_INLINE void store(double* p, const Vec x) { *reinterpret_cast<LooseVec*>(p) = x; }
IPF_INLINE Vec splat(const double x) { return x - Vec{}; }
IPF_INLINE Bits as_bits(const Vec x) { return reinterpret_cast<Bits>(x); }
IPF_INLINE Vec as_double(const Bits x) { return reinterpret_cast<Vec>(x); }
IPF_INLINE Vec vector_sqrt(const Vec x) { return IPF_SQRT(x); }
IPF_INLINE Vec vector_abs(const Vec x) { return as_double(as_bits(x) & ~kSignBit); }
// It is b if either is NaN.
IPF_INLINE Vec greater(const Vec a, const Vec b) { return a > b ? a : b; }

IPF_INLINE double lane_sum(const Vec x) {
  double sum = 0;
  IPF_UNROLL
  for (int i = 0; i < kWidth; ++i) sum += x[i];
  return sum;
}

constexpr double inverse_factorial(const int n) {
  return n == 0 ? 1 : inverse_factorial(n - 1) / n;
}

// Taylor coefficients, each series in the variable that its user passes to `series`.
constexpr double exp_term(const int k) { return inverse_factorial(k); }
constexpr double atanh_term(const int k) { return 2.0 / (2 * k + 3); }
constexpr double cos_term(const int k) { return (k % 2 ? -1 : 1) * inverse_factorial(2 * k); }
constexpr double sin_term(const int k) { return (k % 2 ? -1 : 1) * inverse_factorial(2 * k + 1); }

template <double (*term)(int), int last, int first = 0>
IPF_INLINE Vec series(const Vec x) {
  constexpr double coefficient = term(first);
  if constexpr (first == last) {
    return splat(coefficient);
  } else {
    return coefficient + x * series<term, last, first + 1>(x);
  }
}

IPF_INLINE Vec power_of_two(const Vec n) { return as_double(as_bits(n + (kRounder + 1023)) << 52); }

// exp(x) = 2^n exp(r) with |r| <= log(2) / 2.
IPF_INLINE Vec nearest_power(const Vec x) { return (x * 1.4426950408889634 + kRounder) - kRounder; }
IPF_INLINE Vec rest_after(const Vec x, const Vec n) {
  return (x - n * kLogTwoHigh) - n * kLogTwoLow;
}
IPF_INLINE Vec exp_of_rest(const Vec x, const Vec n) {
  return series<exp_term, 13>(rest_after(x, n));
}

// For x below 700. It is 0 up to `least`, which is at least -700.
IPF_INLINE Vec exp_above(const Vec x, const double least) {
  const Vec within = greater(splat(least), x), n = nearest_power(within);
  return x <= splat(least) ? Vec{} : exp_of_rest(within, n) * power_of_two(n);
}

// Scaling in two halves lets the result underflow gradually and overflow to Inf.
IPF_INLINE Vec vector_exp(Vec x) {
  const auto vanishes = x < splat(-746);
  x = vanishes ? Vec{} : x;  // forming 0 by underflow is slow on some processors
  x = x > splat(710) ? splat(710) : x;
  const Vec n = nearest_power(x), half = (n * 0.5 + kRounder) - kRounder;
  return vanishes ? Vec{} : exp_of_rest(x, n) * power_of_two(half) * power_of_two(n - half);
}

// For a normal positive x = 2^n f with f in [sqrt(1/2), sqrt(2)): log f = 2 atanh((f-1) / (f+1)).
IPF_INLINE Vec log_of_normal(const Vec x) {
  constexpr std::uint64_t root_half = 0x3FE6A09E667F3BCDULL;
  const Bits shifted = as_bits(x) + (kOneBits - root_half);
  const Vec n = as_double((shifted >> 52) | as_bits(splat(0x1p52))) - (0x1p52 + 1023);
  const Vec f = as_double((shifted & kMantissa) + root_half);
  const Vec s = (f - 1) / (f + 1);
  const Vec square = s * s;
  return n * kLogTwoHigh + (2 * s + (s * square * series<atanh_term, 8>(square) + n * kLogTwoLow));
}

IPF_INLINE Vec vector_log(const Vec x) {
  const auto tiny = x < splat(0x1p-1022);
  Vec result = log_of_normal(tiny ? x * 0x1p54 : x);
  result = tiny ? result - 54 * (kLogTwoHigh + kLogTwoLow) : result;
  result = x < splat(kInf) ? result : x;
  result = x == Vec{} ? splat(-kInf) : result;
  return x < Vec{} ? splat(kNaN) : result;
}

}  // namespace
}  // namespace ipf
