// Special functions of one number. Each gives NaN outside its domain.
#pragma once

namespace ipf {

// log(exp(a) + exp(b))
double log_sum(double a, double b);

double log_gamma(double x);
double digamma(double x);
double trigamma(double x);
double tetragamma(double x);

// Logarithms of tail probabilities, which keep their digits however far out. The gamma distribution
// has rate 1.
double log_normal_below(double x);
double log_gamma_tail(double shape, double x, bool below);
double log_beta_below(double shape1, double shape2, double x);

}  // namespace ipf
