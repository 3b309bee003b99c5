// Turns evenly spread uniforms into the draws of a mixture.
#pragma once

#include "base/kernels.h"
#include "base/simd/random_kernels.h"
#include "base/simd/vector_math.h"

namespace ipf {
namespace {

IPF_TARGET void progression(double* out, const std::uint64_t first, const std::uint64_t step,
                            const int lanes) {
  Bits points{};
  for (int i = 0; i < kWidth; ++i) points[i] = first + i * step;
  for (int i = 0; i < lanes; i += kWidth, points += kWidth * step)
    store(out + i, open_unit(points));
}

IPF_TARGET void pick(double* label, double* uniform, const double* log_shares, const int count,
                     const int lanes) {
  constexpr double kEdge = 0x1p-53;
  for (int i = 0; i < lanes; i += kWidth) {
    Vec rest = load(uniform + i), chosen{}, width{};
    for (std::ptrdiff_t g = 0; g < count; ++g) {
      const Vec share = exp_above(load(log_shares + g * kBlockSize + i), -700);
      const auto open = chosen == splat(static_cast<double>(g));
      const auto passed = open & (rest >= share);
      width = open ? share : width;
      rest = passed ? rest - share : rest;
      chosen = passed ? chosen + 1 : chosen;
    }
    const Vec last = exp_above(load(log_shares + std::ptrdiff_t{count} * kBlockSize + i), -700);
    const Vec place = greater(rest / (chosen == splat(count) ? last : width), splat(kEdge));
    store(label + i, chosen);
    store(uniform + i, place < splat(1 - kEdge) ? place : splat(1 - kEdge));
  }
}

// A ratio of polynomials of degree 7, with the highest coefficients first.
struct Rational {
  IPF_INLINE Vec operator()(const Vec x) const {
    Vec top = splat(above[0]), bottom = splat(below[0]);
    IPF_UNROLL
    for (int k = 1; k < 8; ++k) {
      top = top * x + above[k];
      bottom = bottom * x + below[k];
    }
    return top / bottom;
  }

  double above[8], below[8];
};

// The three approximations of Wichura (1988), algorithm AS 241, good to about 1e-16.
constexpr Rational kCentre{
    {2509.0809287301226727, 33430.575583588128105, 67265.770927008700853, 45921.953931549871457,
     13731.693765509461125, 1971.5909503065514427, 133.14166789178437745, 3.387132872796366608},
    {5226.495278852545925, 28729.085735721942674, 39307.89580009271061, 21213.794301586595867,
     5394.1960214247511077, 687.1870074920579083, 42.313330701600911252, 1}};
constexpr Rational kTail{{7.7454501427834140764e-4, 0.0227238449892691845833,
                          0.24178072517745061177, 1.27045825245236838258, 3.64784832476320460504,
                          5.7694972214606914055, 4.6303378461565452959, 1.42343711074968357734},
                         {1.05075007164441684324e-9, 5.475938084995344946e-4,
                          0.0151986665636164571966, 0.14810397642748007459, 0.68976733498510000455,
                          1.6763848301838038494, 2.05319162663775882187, 1}};
constexpr Rational kFarTail{
    {2.01033439929228813265e-7, 2.71155556874348757815e-5, 0.0012426609473880784386,
     0.026532189526576123093, 0.29656057182850489123, 1.7848265399172913358, 5.4637849111641143699,
     6.6579046435011037772},
    {2.04426310338993978564e-15, 1.4215117583164458887e-7, 1.8463183175100546818e-5,
     7.868691311456132591e-4, 0.0148753612908506148525, 0.13692988092273580531,
     0.59983220655588793769, 1}};

IPF_TARGET void normal_quantiles(double* row, const int lanes) {
  constexpr double kFar = 5;
  alignas(64) double depth[kBlockSize];
  Vec deepest{};
  for (int i = 0; i < lanes; i += kWidth) {
    const Vec p = load(row + i), root = vector_sqrt(-log_of_normal(p < splat(0.5) ? p : 1 - p));
    store(depth + i, root);
    deepest = greater(root, deepest);
  }
  const bool any_far = lane_sum(deepest > splat(kFar) ? deepest : Vec{}) > 0;
  for (int i = 0; i < lanes; i += kWidth) {
    const Vec q = load(row + i) - 0.5, root = load(depth + i);
    Vec tail = kTail(root - 1.6);
    if (any_far) tail = root > splat(kFar) ? kFarTail(root - kFar) : tail;
    store(row + i, vector_abs(q) <= splat(0.425) ? q * kCentre(0.180625 - q * q)
                   : q < Vec{}                   ? -tail
                                                 : tail);
  }
}

}  // namespace
}  // namespace ipf
