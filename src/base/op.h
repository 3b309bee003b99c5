// The operations of the expression graph, and their meaning for one number.
#pragma once

#include <cmath>
#include <cstdint>
#include <limits>
#include <string>

namespace ipf {

inline constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
inline constexpr double kInf = std::numeric_limits<double>::infinity();
inline constexpr double kPi = 3.14159265358979323846;
inline constexpr double kLogTwoPi = 1.83787706640934548356;

inline double normal_probability(const double x) { return std::erfc(-x / std::sqrt(2.0)) / 2; }

#define IPF_LIST_OPS(...)                       \
  enum class Op : std::uint8_t { __VA_ARGS__ }; \
  inline constexpr char kOpNames[] = #__VA_ARGS__

// Ordered by the number of operands, which arity() relies on. No name may be one of R's macros,
// such as pnorm.
// clang-format off
IPF_LIST_OPS(
  // Leaves. Those from `time` to `whitening` are the same for all particles: see Inputs.
  // The stages within a step move the `time`, and not the `step_start`.
  // A `call` is a value from outside the graph (see Functions); a `shared_call` reads no state.
  constant, param, state, noise, adjoint, tangent,
  time, step_start, step_length, propagator, covariate, covariate_midway, covariate_after,
  datum, whitening, call, shared_call,
  // A `copy` counts as a constant in derivatives.
  copy, neg, abs, floor, nearest, missing, sqrt, exp, log, log1p, expm1, plogis,
  normal_cdf, log_normal_cdf, sin, cos, tan, asin, acos, atan, sinh, cosh, tanh, asinh, acosh, atanh,
  lgamma, digamma, trigamma, tetragamma,
  // `chain` is a product in which 0 beats Inf and NaN: the product of the chain rule.
  add, sub, mul, div, chain, pow, atan2, min, max, modulo, quotient,
  log_gamma_below, log_gamma_above, poisson_quantile, log_gamma_quantile,
  less, less_equal, equal, both, either,
  select, log_beta_below, binomial_quantile, logit_beta_quantile, mul_add, mul_sub, neg_mul_add
);
// clang-format on

constexpr int arity(const Op op) {
  return op < Op::copy ? 0 : op < Op::add ? 1 : op < Op::select ? 2 : 3;
}

Op op_named(const std::string& name);

// The functions that are too rare to deserve inlining.
double apply_special(Op op, double a, double b, double c);

// Follows R: a NaN in a comparison, a condition, a minimum or a maximum gives NaN.
inline double apply(const Op op, const double a, const double b, const double c) {
  switch (op) {
    case Op::copy:
      return a;
    case Op::neg:
      return -a;
    case Op::add:
      return a + b;
    case Op::sub:
      return a - b;
    case Op::mul:
      return a * b;
    case Op::div:
      return a / b;
    case Op::chain:
      if (!std::isnan(a * b)) return a * b + 0.0;  // the quick test first, and never -0
      return a == 0 || b == 0 ? 0 : a * b;
    case Op::missing:
      return std::isnan(a) ? 1 : 0;
    case Op::select:
      return std::isnan(a) ? a : a != 0 ? b : c;
    case Op::mul_add:
      return a * b + c;
    case Op::mul_sub:
      return a * b - c;
    case Op::neg_mul_add:
      return c - a * b;
    default:
      return apply_special(op, a, b, c);
  }
}

}  // namespace ipf
