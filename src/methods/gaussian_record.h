// One record of Gaussian observations, as the Kalman filters see it.
#pragma once

#include <vector>

#include "base/dense.h"
#include "model/schedule.h"

namespace ipf {

// Its outputs are the residuals, then the spreads, then the log Jacobian.
Tape gaussian_tape(const Model& model);

// The series that are present in the record whose inputs are `shared`.
std::vector<int> series_seen(const Model& model, const Schedule& schedule, const double* shared);

// The part of their errors' covariance that mvnormal() formulas give.
Matrix fixed_covariance(const Model& model, const std::vector<int>& seen);

// The log density of a residual whose covariance has the Cholesky factor `lower`.
double normal_log_density(ConstMatrixView lower, Vector residual);

}  // namespace ipf
