// Runs each instruction of a tape over all the lanes of a block.
#pragma once

#include <utility>

#include "base/kernels.h"
#include "base/simd/count_kernel.h"
#include "base/simd/row_kernels.h"
#include "base/simd/special_math.h"

namespace ipf {
namespace {

IPF_INLINE Vec unless_nan(const Vec a, const Vec b, const Vec value) {
  const Vec checked = a == a ? value : a;
  return b == b ? checked : b;
}

// The vector twin of apply().
template <Op op>
IPF_INLINE Vec compute(const Vec a, [[maybe_unused]] const Vec b, [[maybe_unused]] const Vec c) {
  [[maybe_unused]] const Vec zero{}, one = splat(1);
  if constexpr (op == Op::copy) return a;
  if constexpr (op == Op::neg) return -a;
  if constexpr (op == Op::abs) return vector_abs(a);
  if constexpr (op == Op::sqrt) return vector_sqrt(a);
  if constexpr (op == Op::exp) return vector_exp(a);
  if constexpr (op == Op::log) return vector_log(a);
  if constexpr (op == Op::plogis) return 1 / (1 + vector_exp(-a));
  if constexpr (op == Op::floor) return usual_floor(a);
  if constexpr (op == Op::nearest) return usual_nearest(a);
  if constexpr (op == Op::normal_cdf) return only_below(vector_abs(a), 10, usual_normal_cdf(a));
  if constexpr (op == Op::log_normal_cdf) return usual_log_normal_cdf(a);
  if constexpr (op == Op::log1p) return usual_log1p(a);
  if constexpr (op == Op::expm1) return usual_expm1(a);
  if constexpr (op == Op::tanh) return usual_tanh(a);
  if constexpr (op == Op::sin) return usual_sine<0>(a);
  if constexpr (op == Op::cos) return usual_sine<1>(a);
  if constexpr (op == Op::atan) return usual_atan2(a, one);
  if constexpr (op == Op::lgamma) return usual_lgamma(a);
  if constexpr (op == Op::pow) return usual_pow(a, b);
  if constexpr (op == Op::atan2) return usual_atan2(a, b);
  if constexpr (op == Op::both)
    return a == zero ? zero : (b == zero ? zero : unless_nan(a, b, one));
  if constexpr (op == Op::either) {
    return vector_abs(a) > zero ? one : (vector_abs(b) > zero ? one : unless_nan(a, b, zero));
  }
  if constexpr (op == Op::add) return a + b;
  if constexpr (op == Op::sub) return a - b;
  if constexpr (op == Op::mul) return a * b;
  if constexpr (op == Op::div) return a / b;
  if constexpr (op == Op::chain) return a == zero ? zero : (b == zero ? zero : a * b);
  if constexpr (op == Op::min) return unless_nan(a, b, b < a ? b : a);
  if constexpr (op == Op::max) return unless_nan(a, b, a < b ? b : a);
  if constexpr (op == Op::less) return unless_nan(a, b, a < b ? one : zero);
  if constexpr (op == Op::less_equal) return unless_nan(a, b, a <= b ? one : zero);
  if constexpr (op == Op::equal) return unless_nan(a, b, a == b ? one : zero);
  if constexpr (op == Op::select) return unless_nan(a, a, a == zero ? c : b);
  if constexpr (op == Op::mul_add) return a * b + c;
  if constexpr (op == Op::mul_sub) return a * b - c;
  if constexpr (op == Op::neg_mul_add) return c - a * b;
}

// A shared value is one vector long, so its stride of 0 holds every lane at its start.
struct Source {
  IPF_INLINE Vec operator[](const std::ptrdiff_t k) const { return load(start + k * stride); }
  IPF_INLINE double lane(const std::ptrdiff_t i) const { return start[stride == 0 ? 0 : i]; }

  const double* start;
  std::ptrdiff_t stride;  // from one vector to the next
};

IPF_INLINE Source locate(double* const* banks, const Operand operand, const int row_length) {
  const bool shared = operand.bank == kShared;
  const std::ptrdiff_t length = shared ? kMaxWidth : row_length;
  return {banks[operand.bank] + operand.index * length, shared ? 0 : kWidth};
}

template <Op op, int at_once>
IPF_INLINE void over_lanes(double* out, Source a, Source b, Source c, const int lanes) {
  for (const double* end = out + lanes; out != end; out += at_once * kWidth) {
    IPF_UNROLL
    for (int k = 0; k < at_once; ++k) store(out + k * kWidth, compute<op>(a[k], b[k], c[k]));
    a.start += at_once * a.stride;
    b.start += at_once * b.stride;
    c.start += at_once * c.stride;
  }
}

template <Op op, int at_once, bool is_b_shared>
IPF_INLINE void over_rows(double* out, const double* a, const double* b, const double* c,
                          const int lanes) {
  const Vec shared = load(b);
  for (const double* end = out + lanes; out != end; out += at_once * kWidth) {
    IPF_UNROLL
    for (int k = 0; k < at_once * kWidth; k += kWidth) {
      const Vec third = arity(op) == 3 ? load(c + k) : shared;
      store(out + k, compute<op>(load(a + k), is_b_shared ? shared : load(b + k), third));
    }
    a += at_once * kWidth;
    if (!is_b_shared) b += at_once * kWidth;
    if (arity(op) == 3) c += at_once * kWidth;
  }
}

// Products and sums are most of a model's work, and are limited by their loads. So their usual
// operands have loops with fixed strides, in which a shared value stays in a register.
template <Op op, int at_once>
IPF_INLINE void over_usual_operands(double* out, Source a, Source b, const Source c,
                                    const int lanes) {
  if (op != Op::sub && a.stride == 0) std::swap(a, b);
  if (a.stride == 0 || (arity(op) == 3 && c.stride == 0)) {
    return over_lanes<op, at_once>(out, a, b, c, lanes);
  }
  if (b.stride == 0) return over_rows<op, at_once, true>(out, a.start, b.start, c.start, lanes);
  over_rows<op, at_once, false>(out, a.start, b.start, c.start, lanes);
}

// The lanes that the vector form left without a number are done one by one. `out` may be an
// operand.
IPF_TARGET void complete(const Op op, const double* vector_form, double* out, const Source a,
                         const Source b, const Source c, const int lanes) {
  if (all_finite<1>(vector_form, 1, lanes)) {
    for (int i = 0; i < lanes; i += kWidth) store(out + i, load(vector_form + i));
    return;
  }
  for (int i = 0; i < lanes; ++i) {
    out[i] =
        std::isfinite(vector_form[i]) ? vector_form[i] : apply(op, a.lane(i), b.lane(i), c.lane(i));
  }
}

// These take too long for their loops to matter, so one copy serves every number of lanes.
IPF_TARGET __attribute__((noinline)) void run_costly(const Instruction& at, double* const* banks,
                                                     double* out, const int lanes,
                                                     const int row_length) {
  alignas(64) double trial[kBlockSize];
  const Source a = locate(banks, at.a, row_length), b = locate(banks, at.b, row_length),
               c = locate(banks, at.c, row_length);
#define IPF_CASE(name) \
  case Op::name:       \
    return over_lanes<Op::name, 1>(out, a, b, c, lanes)
#define IPF_USUAL_CASE(name)                        \
  case Op::name:                                    \
    over_lanes<Op::name, 1>(trial, a, b, c, lanes); \
    return complete(Op::name, trial, out, a, b, c, lanes)
  switch (at.op) {
    IPF_CASE(abs);
    IPF_CASE(sqrt);
    IPF_CASE(exp);
    IPF_CASE(log);
    IPF_CASE(plogis);
    IPF_CASE(div);
    IPF_CASE(min);
    IPF_CASE(max);
    IPF_CASE(less);
    IPF_CASE(less_equal);
    IPF_CASE(equal);
    IPF_CASE(both);
    IPF_CASE(either);
    IPF_CASE(select);
    IPF_USUAL_CASE(floor);
    IPF_USUAL_CASE(log1p);
    IPF_USUAL_CASE(expm1);
    IPF_USUAL_CASE(tanh);
    IPF_USUAL_CASE(sin);
    IPF_USUAL_CASE(cos);
    IPF_USUAL_CASE(atan);
    IPF_USUAL_CASE(lgamma);
    IPF_USUAL_CASE(pow);
    IPF_USUAL_CASE(atan2);
    IPF_USUAL_CASE(nearest);
    IPF_USUAL_CASE(normal_cdf);
    IPF_USUAL_CASE(log_normal_cdf);
    case Op::poisson_quantile:
    case Op::binomial_quantile:
      usual_counts(a, b, at.op == Op::binomial_quantile ? &c : nullptr, trial, lanes);
      return complete(at.op, trial, out, a, b, c, lanes);
    case Op::log_gamma_quantile:
    case Op::logit_beta_quantile:
      if (a.stride > 0 && b.stride == 0 && c.stride == 0) {
        const double second = at.op == Op::log_gamma_quantile ? 0 : c.lane(0);
        return tabulated_quantiles(at.op, b.lane(0), second, a.start, out, lanes);
      }
      [[fallthrough]];
    default:
      for (int i = 0; i < lanes; ++i) out[i] = apply(at.op, a.lane(i), b.lane(i), c.lane(i));
  }
#undef IPF_CASE
#undef IPF_USUAL_CASE
}

template <int at_once>
IPF_INLINE void run_in_turns(const Instruction* code, const std::size_t length,
                             double* const* banks, const int lanes, const int row_length) {
  for (const Instruction* at = code; at != code + length; ++at) {
    double* out = banks[at->result.bank] + std::ptrdiff_t{at->result.index} * row_length;
#define IPF_CASE(name, over)                                                                    \
  case Op::name:                                                                                \
    over<Op::name, at_once>(out, locate(banks, at->a, row_length),                              \
                            locate(banks, at->b, row_length), locate(banks, at->c, row_length), \
                            lanes);                                                             \
    break
    switch (at->op) {
      IPF_CASE(copy, over_lanes);
      IPF_CASE(neg, over_lanes);
      IPF_CASE(chain, over_lanes);
      IPF_CASE(add, over_usual_operands);
      IPF_CASE(sub, over_usual_operands);
      IPF_CASE(mul, over_usual_operands);
      IPF_CASE(mul_add, over_usual_operands);
      IPF_CASE(mul_sub, over_usual_operands);
      IPF_CASE(neg_mul_add, over_usual_operands);
      default:
        run_costly(*at, banks, out, lanes, row_length);
    }
#undef IPF_CASE
  }
}

IPF_TARGET void run_code(const Instruction* code, const std::size_t length, double* const* banks,
                         const int lanes) {
  run_in_turns<at_once_in(kLaneGroup)>(code, length, banks, lanes, kBlockSize);
}

// Up to a group of lanes take one turn, so that their loops vanish.
template <int most = kLaneGroup>
IPF_TARGET void run_few(const Instruction* code, const std::size_t length, double* const* banks,
                        const int lanes) {
  constexpr int fewer = most - std::max(kLeastLanes, kWidth);
  if constexpr (fewer > 0) {
    if (lanes < most) return run_few<fewer>(code, length, banks, lanes);
  }
  run_in_turns<most / kWidth>(code, length, banks, most, most);
}

IPF_TARGET void run_packed(const Instruction* code, const std::size_t length, double* const* banks,
                           const int lanes) {
  if (lanes <= kLaneGroup) return run_few(code, length, banks, lanes);
  run_in_turns<at_once_in(kMaxWidth)>(code, length, banks, lanes, lanes);
}

}  // namespace
}  // namespace ipf
