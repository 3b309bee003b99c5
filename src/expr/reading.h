// Which inputs some nodes read.
#pragma once

#include <vector>

#include "expr/graph.h"

namespace ipf {

// The indices of those of one kind, in order. `covariates` has the value of any that are known, and
// NaN for the rest. A branch that those rule out is not read.
std::vector<int> inputs_read(const Graph& graph, NodeIds nodes, Op kind,
                             const std::vector<double>& covariates = {});

}  // namespace ipf
