// The extended Kalman filter of the discretised model, which is exact if that is linear. It keeps a
// root of the covariance, and takes the data one at a time.
#pragma once

#include <functional>
#include <vector>

#include "base/gaussian.h"
#include "smc/filter.h"

namespace ipf {

// The distribution of the state given the data in the first `rows_done` rows.
struct KalmanState {
  int rows_done = 0;
  Gaussian belief;
};

// Each may be empty.
struct KalmanWatch {
  std::function<void(int row, const Gaussian&)> filtered;
  // A column for each record, for the standardised errors of its data given the earlier rows. One
  // that was known beforehand is infinite.
  double* scores = nullptr;
};

// Goes on from `state`. If the mean or the covariance is no longer usable it stops, and the last
// report has a log-likelihood of -Inf.
std::vector<RowReport> run_kalman(const Problem& problem, Workers& workers, KalmanState& state,
                                  const KalmanWatch& watch = {});

}  // namespace ipf
