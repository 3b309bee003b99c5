#include "base/op.h"

#include <algorithm>
#include <sstream>
#include <stdexcept>
#include <unordered_map>

#include "base/quantiles.h"
#include "base/special.h"

namespace ipf {
namespace {

// As in R, it has the sign of the divisor.
double modulo(const double a, const double b) {
  const double rest = std::fmod(a, b);
  return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

double unless_nan(const double a, const double b, const double value) {
  return std::isunordered(a, b) ? kNaN : value;
}

}  // namespace

Op op_named(const std::string& name) {
  static const std::unordered_map<std::string, Op> ops = [] {
    std::unordered_map<std::string, Op> known;
    std::istringstream list(kOpNames);
    for (std::string one; std::getline(list >> std::ws, one, ',');)
      known.emplace(one, static_cast<Op>(known.size()));
    return known;
  }();
  const auto found = ops.find(name);
  if (found == ops.end()) throw std::invalid_argument("unknown operation " + name);
  return found->second;
}

double apply_special(const Op op, const double a, const double b, const double c) {
  // clang-format off
  switch (op) {
    case Op::abs: return std::fabs(a);
    case Op::floor: return std::floor(a);
    case Op::nearest: return std::nearbyint(a);
    case Op::sqrt: return std::sqrt(a);
    case Op::exp: return std::exp(a);
    case Op::log: return std::log(a);
    case Op::log1p: return std::log1p(a);
    case Op::expm1: return std::expm1(a);
    case Op::plogis: return 1 / (1 + std::exp(-a));
    case Op::normal_cdf: return normal_probability(a);
    case Op::sin: return std::sin(a);
    case Op::cos: return std::cos(a);
    case Op::tan: return std::tan(a);
    case Op::asin: return std::asin(a);
    case Op::acos: return std::acos(a);
    case Op::atan: return std::atan(a);
    case Op::sinh: return std::sinh(a);
    case Op::cosh: return std::cosh(a);
    case Op::tanh: return std::tanh(a);
    case Op::asinh: return std::asinh(a);
    case Op::acosh: return std::acosh(a);
    case Op::atanh: return std::atanh(a);
    case Op::lgamma: return log_gamma(a);
    case Op::digamma: return digamma(a);
    case Op::trigamma: return trigamma(a);
    case Op::tetragamma: return tetragamma(a);
    case Op::log_normal_cdf: return log_normal_below(a);
    case Op::log_gamma_below: return log_gamma_tail(a, b, true);
    case Op::log_gamma_above: return log_gamma_tail(a, b, false);
    case Op::log_beta_below: return log_beta_below(a, b, c);
    case Op::poisson_quantile: return poisson_quantile(a, b);
    case Op::binomial_quantile: return binomial_quantile(a, b, c);
    case Op::log_gamma_quantile: return log_gamma_quantile(a, b);
    case Op::logit_beta_quantile: return logit_beta_quantile(a, b, c);
    case Op::modulo: return modulo(a, b);
    case Op::quotient: return b == 0 ? a / b : std::round((a - modulo(a, b)) / b);
    case Op::pow: return std::pow(a, b);
    case Op::atan2: return std::atan2(a, b);
    case Op::min: return unless_nan(a, b, std::min(a, b));
    case Op::max: return unless_nan(a, b, std::max(a, b));
    case Op::less: return unless_nan(a, b, a < b);
    case Op::less_equal: return unless_nan(a, b, a <= b);
    case Op::equal: return unless_nan(a, b, a == b);
    case Op::both: return a == 0 || b == 0 ? 0 : unless_nan(a, b, 1);
    case Op::either: return std::fabs(a) > 0 || std::fabs(b) > 0 ? 1 : unless_nan(a, b, 0);
    default: throw std::logic_error("a leaf is not an operation");
  }
  // clang-format on
}

}  // namespace ipf
