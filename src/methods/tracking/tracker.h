// A filter for models with little or no noise, which keeps its particles apart by renewing them.
// That makes it an approximation, and its likelihood too.
//
// A row's likelihood is split into powers. Weights take as much of it as leaves enough effective
// particles. With Gaussian errors an ensemble transform takes the rest (compare Frei and Kuensch
// 2013); otherwise the cloud is renewed and weighted again until none is left.
#pragma once

#include <cmath>

#include "methods/ensemble/members.h"
#include "model/misfit.h"
#include "smc/filter.h"

namespace ipf {

// With fewer effective particles, or ancestors, a cloud is worn out. It is a vanishing share of a
// large cloud, so more particles put the approximation off.
inline double worn_size(const Cloud& cloud) { return std::sqrt(cloud.size); }

class Tracker {
 public:
  Tracker(const Problem& problem, Workers& workers)
      : problem_(problem),
        workers_(workers),
        members_(problem, workers),
        probes_(problem, workers),
        misfit_(problem) {}

  // Brings the cloud to its next row. The log-likelihood is -Inf if no particle is left.
  RowReport advance(Cloud& cloud);

 private:
  double assimilate(Cloud& cloud, Stream& stream, Turn& turn);
  Vector log_densities(Cloud& cloud, Failures& failures);
  double transform(Cloud& cloud, double power, double evidence);
  bool is_lost(const Cloud& cloud);
  void widen(Cloud& cloud, Stream& stream);

  const Problem problem_;
  Workers& workers_;
  Members members_, probes_;
  MisfitGauge misfit_;
};

}  // namespace ipf
