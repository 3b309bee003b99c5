// A model as nodes of a graph, before any scheme has made steps of it.
#pragma once

#include <vector>

#include "expr/derivative.h"
#include "expr/graph.h"

namespace ipf {

// dx = drift dt + diffusion dw.
struct Dynamics {
  NodeIds drift;
  SparseNodes diffusion;  // a row for each state, and a column for each noise
  int noise_count = 0;
  std::vector<int> reset_by;  // for each state, the flag of the schedule that empties it, or -1
};

// What methods that assume Gaussian errors need. It is empty unless every family is Gaussian on
// some scale. A residual is the datum less its mean on that scale, and their covariance is
// diag(spreads^2) + Parameters::covariance.
struct GaussianView {
  NodeIds residuals, spreads;
  NodeId log_jacobian = Graph::kZero;  // of the change of scale
  NodeIds initial_means, initial_sds;
};

// The roles of a graph's nodes. Every noise u is standard normal.
struct Equations {
  Graph graph;
  NodeIds initial;  // the state, from noises of its own
  int initial_noise_count = 0;
  Dynamics dynamics;
  NodeIds log_densities;           // one for each observation formula; 0 where its data are missing
  NodeIds deviances, data_counts;  // likewise; see Misfit

  // The observations' information about the state is J' W J, where J is the Jacobian of
  // `arguments` and W is `information`.
  NodeIds arguments;
  SparseNodes information;
  GaussianView gaussian;
};

}  // namespace ipf
