// Quantiles at the probability of a standard normal score z, so that any draw is a function of
// normal noise. They keep their digits in both tails, and are NaN for arguments out of range.
#pragma once

#include "base/op.h"

namespace ipf {

// The relative distance from a whole number that is put down to rounding.
inline constexpr double kWholeSlack = 1e-9;

double poisson_quantile(double z, double mean);
double binomial_quantile(double z, double size, double prob);

// Of the logarithm of a gamma variate with rate 1, and of the logit of a beta variate.
double log_gamma_quantile(double z, double shape);
double logit_beta_quantile(double z, double shape1, double shape2);

// Either of those two for many scores, from polynomials in z that are good to about 1e-9. The
// result does not depend on what the thread has tabulated before.
void tabulated_quantiles(Op op, double shape1, double shape2, const double* z, double* out,
                         int count);

}  // namespace ipf
