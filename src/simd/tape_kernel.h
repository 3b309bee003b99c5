// Runs each instruction of a tape over all the lanes of a block.
#pragma once

#include "simd/kernels.h"
#include "simd/vector_math.h"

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

IPF_INLINE Source locate(double* const* banks, const Operand operand) {
  const bool shared = operand.bank == kShared;
  const std::ptrdiff_t length = shared ? kMaxWidth : kBlockSize;
  return {banks[operand.bank] + operand.index * length, shared ? 0 : kWidth};
}

template <Op op>
IPF_INLINE void over_lanes(double* out, Source a, Source b, Source c, const int lanes) {
  constexpr bool costly = op == Op::exp || op == Op::log || op == Op::plogis;
  constexpr int kAtOnce = costly ? 1 : 4;
  for (const double* end = out + lanes; out != end; out += kAtOnce * kWidth) {
    IPF_UNROLL
    for (int k = 0; k < kAtOnce; ++k) store(out + k * kWidth, compute<op>(a[k], b[k], c[k]));
    a.start += kAtOnce * a.stride;
    b.start += kAtOnce * b.stride;
    c.start += kAtOnce * c.stride;
  }
}

IPF_TARGET void run_code(const Instruction* code, const std::size_t length, double* const* banks,
                         const int lanes) {
  for (const Instruction* at = code; at != code + length; ++at) {
    double* out = banks[at->result.bank] + std::ptrdiff_t{at->result.index} * kBlockSize;
    const Source a = locate(banks, at->a), b = locate(banks, at->b), c = locate(banks, at->c);
#define IPF_CASE(name)                         \
  case Op::name:                               \
    over_lanes<Op::name>(out, a, b, c, lanes); \
    break
    switch (at->op) {
      IPF_CASE(copy);
      IPF_CASE(neg);
      IPF_CASE(abs);
      IPF_CASE(sqrt);
      IPF_CASE(exp);
      IPF_CASE(log);
      IPF_CASE(plogis);
      IPF_CASE(add);
      IPF_CASE(sub);
      IPF_CASE(mul);
      IPF_CASE(div);
      IPF_CASE(chain);
      IPF_CASE(min);
      IPF_CASE(max);
      IPF_CASE(less);
      IPF_CASE(less_equal);
      IPF_CASE(equal);
      IPF_CASE(select);
      IPF_CASE(mul_add);
      IPF_CASE(mul_sub);
      IPF_CASE(neg_mul_add);
      default:
        for (std::ptrdiff_t i = 0; i < lanes; ++i) {
          out[i] = apply(at->op, a.lane(i), b.lane(i), 0);
        }
    }
#undef IPF_CASE
  }
}

}  // namespace
}  // namespace ipf
