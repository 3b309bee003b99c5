// Exact derivatives, as further nodes of the graph.
#pragma once

#include <optional>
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

// Entry (i, j) is the derivative of `outputs[i]` in input j of the given kind. Each node gets a
// derivative in each input that it depends on, which is many for a deep formula.
SparseNodes jacobian(Graph& graph, const NodeIds& outputs, Op kind);

// The same, or nothing if it would take the graph past `most_nodes`.
std::optional<SparseNodes> jacobian_within(Graph& graph, const NodeIds& outputs, Op kind,
                                           double most_nodes);

// The derivatives of `outputs` along one direction in the inputs of that kind, whose components are
// the `tangent` inputs. They take a few nodes for each of the formulas' own.
NodeIds directional_derivatives(Graph& graph, const NodeIds& outputs, Op kind);

// The derivatives of `output` in the first `count` inputs of that kind, zeros included. By reverse
// accumulation, these too take a few nodes for each of its own.
NodeIds gradient(Graph& graph, NodeId output, Op kind, int count);

// Whether any of `nodes` depends on a leaf of these kinds.
bool any_depends(const Graph& graph, const NodeIds& nodes, Kinds kinds = kOfParticle);

// Whether they can jump as the state changes, which their derivatives do not show.
bool is_discontinuous(const Graph& graph, const NodeIds& nodes);

}  // namespace ipf
