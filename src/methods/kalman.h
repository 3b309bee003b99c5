// The extended Kalman filter of the discretised model, which is exact if that is linear. It keeps a
// root of the covariance, and takes the data one at a time.
#pragma once

#include <functional>
#include <vector>

#include "base/gaussian.h"
#include "base/workers.h"
#include "model/problem.h"

namespace ipf {

// The distribution of the state given the data in the first `rows_done` rows.
struct KalmanState {
  int rows_done = 0;
  Gaussian belief;
};

// It stops before a row at which the mean or the covariance is no longer usable.
struct KalmanResult {
  std::vector<double> mean, sd;  // for each row and state, ordered by row
  std::vector<double> log_lik, surprise;
  KalmanState last;
};

// Sees the prediction at each row, before that row's data are used.
using KalmanWatch = std::function<void(const KalmanState&)>;

// The result covers the rows after those of `start`.
KalmanResult run_kalman(const Problem& problem, Workers& workers, KalmanState start = {},
                        const KalmanWatch& watch = {});

}  // namespace ipf
