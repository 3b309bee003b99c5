// The extended Kalman filter of the Euler-discretised model, which is exact if that is linear.
#pragma once

#include <vector>

#include "model/timeline.h"
#include "runtime/workers.h"

namespace ipf {

// It stops before a row at which the mean or the covariance is no longer usable.
struct KalmanResult {
  std::vector<double> mean, sd;  // for each row and state, ordered by row
  std::vector<double> log_lik;
  std::vector<double> last_covariance;
};

KalmanResult run_kalman(const Model& model, const Timeline& timeline, Workers& workers);

}  // namespace ipf
