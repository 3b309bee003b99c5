// Expands a drift as L x + N, where L's entries use only parameters and random effects.
#pragma once

#include "model/equations.h"

namespace ipf {

struct SplitDrift {
  SparseNodes linear;
  NodeIds rest;
};

SplitDrift split_drift(Graph& graph, const Dynamics& dynamics);

// For each node, whether it stays the same along a path.
std::vector<bool> find_steady(const Graph& graph, const Dynamics& dynamics);

}  // namespace ipf
