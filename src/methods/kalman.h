// The extended Kalman filter of the Euler-discretised model, which is exact if that is linear.
#pragma once

#include <functional>
#include <vector>

#include "base/workers.h"
#include "model/problem.h"

namespace ipf {

// It stops before a row at which the mean or the covariance is no longer usable.
struct KalmanResult {
  std::vector<double> mean, sd;  // for each row and state, ordered by row
  std::vector<double> log_lik;
  std::vector<double> last_covariance;
};

// The distribution of the state given the data in the first `rows_done` rows.
struct KalmanState {
  int rows_done = 0;
  std::vector<double> mean, covariance;
};

// Sees the prediction at each row, before that row's data are used.
using KalmanWatch = std::function<void(const KalmanState&)>;

// The result covers the rows after those of `start`.
KalmanResult run_kalman(const Problem& problem, Workers& workers, const KalmanState& start = {},
                        const KalmanWatch& watch = {});

}  // namespace ipf
