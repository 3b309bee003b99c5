#include "expr/reading.h"

#include <algorithm>
#include <unordered_set>

namespace ipf {
namespace {

// Deeper tests count as unknown, so that this stays cheap.
double known_value(const Graph& graph, const NodeId id, const std::vector<double>& covariates,
                   const int depth = 6) {
  const Node& node = graph[id];
  if (node.op == Op::constant) return node.value;
  if (depth == 0 || graph.depends_on(id, ~kOfCovariates)) return kNaN;
  if (arity(node.op) == 0)
    return node.index() < static_cast<int>(covariates.size()) ? covariates[node.index()] : kNaN;
  const auto operand = [&](const int i) {
    return known_value(graph, node.operand(i), covariates, depth - 1);
  };
  return node.op == Op::missing || node.op == Op::chain || node.op >= Op::both || node.op == Op::pow
             ? kNaN
             : apply(node.op, operand(0), operand(1), 0);
}

}  // namespace

std::vector<int> inputs_read(const Graph& graph, NodeIds nodes, const Op kind,
                             const std::vector<double>& covariates) {
  std::vector<int> indices;
  std::unordered_set<NodeId> seen;
  while (!nodes.empty()) {
    const NodeId id = nodes.back();
    nodes.pop_back();
    if (!graph.depends_on(id, kind) || !seen.insert(id).second) continue;
    const Node& node = graph[id];
    if (node.op == kind) indices.push_back(node.index());
    for (int j = 0; node.op == Op::call && j < graph.call_states; ++j) indices.push_back(j);
    const double test = node.op == Op::select ? known_value(graph, node.a, covariates) : kNaN;
    for (int i = 0; i < arity(node.op); ++i) {
      if (std::isnan(test) || i == (test != 0 ? 1 : 2)) nodes.push_back(node.operand(i));
    }
  }
  std::sort(indices.begin(), indices.end());
  indices.erase(std::unique(indices.begin(), indices.end()), indices.end());
  return indices;
}

}  // namespace ipf
