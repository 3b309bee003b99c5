// One record of Gaussian observations, as the Kalman filters see it.
#pragma once

#include <vector>

#include "base/gaussian.h"
#include "model/problem.h"

namespace ipf {

// The series that are present in the record with these inputs.
std::vector<int> series_seen(const Model& model, const Inputs& inputs);

// The part of their errors' covariance that mvnormal() formulas give.
Matrix fixed_covariance(const Parameters& parameters, const std::vector<int>& seen);

}  // namespace ipf
