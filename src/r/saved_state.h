// What a filter goes on from, as plain data in a layout that does not depend on the size of a
// block. It may have been edited since, so it is checked against the problem.
#pragma once

#include "methods/kalman.h"
#include "r/convert.h"

// A row for each particle.
Rcpp::NumericMatrix wrap_states(const ipf::Cloud& cloud);

Rcpp::List wrap_state(const ipf::FilterState& state);
Rcpp::List wrap_state(const ipf::KalmanState& state);

// They throw std::domain_error if `saved` does not fit.
ipf::FilterState as_filter_state(const Rcpp::List& saved, const ipf::Problem& problem,
                                 int particles);
ipf::KalmanState as_kalman_state(const Rcpp::List& saved, const ipf::Problem& problem);
