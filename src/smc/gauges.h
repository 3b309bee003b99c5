// Measures of whether a run has gone wrong, which no one row's Misfit shows. Each thread needs its
// own.
#pragma once

#include <vector>

#include "model/problem.h"
#include "smc/cloud.h"

namespace ipf {

// Whether a series' data keep to one side of the estimate. Given a draw from the posterior, a
// standardised residual r is standard normal. A shift of one sd would lower its deviance by
// 2 r - 1. That is summed for each series and side, with a restart at 0 (Page 1954). It needs a
// GaussianView, and stays 0 without one.
class LeanGauge {
 public:
  explicit LeanGauge(const Problem& problem);

  // Takes the rows in order, and returns the greatest of the sums.
  double add(int row, const double* state);

 private:
  void extend(double& sum, double residual) const;

  const Problem problem_;
  Runner runner_;
  const std::size_t count_;
  std::vector<double> view_, sums_;
};

// What a row adds to the log-likelihood is the posterior mean of its data's log density, less the
// divergence of the posterior from the forecast, which is never negative. So any excess over that
// mean is the least by which the report before had underrated the earlier data.
class RevisionGauge {
 public:
  explicit RevisionGauge(const Problem& problem)
      : problem_(problem), runner_(problem.runner(problem.model.observe)) {}

  // The excess of `added` at the cloud's last row. NaN if some data are exact.
  double at(const Cloud& cloud, double added);

 private:
  const Problem problem_;
  Runner runner_;
};

// The least number of independent draws that would give a state's mean its error, as the particles'
// origins show that (Chan and Lai 2013). It is small only if the state remembers a few of them.
double inherited_ess(const Cloud& cloud);

}  // namespace ipf
