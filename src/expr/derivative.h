// Exact sparse derivatives, as further nodes of the graph.
#pragma once

#include <vector>

#include "expr/graph.h"

namespace ipf {

struct Position {
  int row, column;
};

// The entries of a matrix that are not identically zero, ordered by row and then by column.
struct SparseNodes {
  std::vector<Position> positions;
  NodeIds nodes;
};

// Entry (i, j) is the derivative of `outputs[i]` in input j of the given kind.
SparseNodes jacobian(Graph& graph, const NodeIds& outputs, Op kind);

// The derivatives of `output` in the first `count` states, zeros included.
NodeIds gradient(Graph& graph, NodeId output, int count);

// Whether any of `nodes` depends on the state or the noise.
bool any_varies(const Graph& graph, const NodeIds& nodes);

// Whether they can jump as the state changes, which their derivatives do not show.
bool is_discontinuous(const Graph& graph, const NodeIds& nodes);

}  // namespace ipf
