// The ensemble Kalman filter, with perturbed observations (Burgers, van Leeuwen and Evensen 1998)
// or a square root. Its members keep equal weights, and its likelihood is a Gaussian approximation.
#pragma once

#include <memory>

#include "methods/ensemble/localisation.h"
#include "smc/filter.h"

namespace ipf {

struct EnsembleRule {
  bool square_root = false;
  double inflation = 1;  // of the anomalies, after each row with data
  Grid grid;
  Matrix members{};  // at the start, with a column for each. It may be empty.
};

std::unique_ptr<Filter> make_ensemble(const EnsembleRule& rule, const Problem& problem,
                                      Workers& workers);

}  // namespace ipf
