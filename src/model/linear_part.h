// Expands a drift as L x + N, where L's entries are steady.
#pragma once

#include "model/equations.h"

namespace ipf {

struct SplitDrift {
  SparseNodes linear;
  NodeIds rest;
  bool is_linear = true;  // whether the rest is steady too
};

// For each node, whether it is steady: no state but a random effect bears on it, nor the time or a
// covariate unless it `may_change`.
std::vector<bool> find_steady(const Graph& graph, const Dynamics& dynamics, bool may_change = true);

SplitDrift split_drift(Graph& graph, const NodeIds& drifts, const std::vector<bool>& steady);

}  // namespace ipf
