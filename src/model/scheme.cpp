#include "model/scheme.h"

namespace ipf {
namespace {

// x + f h + sum of g sqrt(h) u, with the noises last so that a tape can redo only that part.
NodeIds euler_step(Graph& graph, const Dynamics& dynamics) {
  const NodeId length = graph.input(Op::step_length, 0), root = graph.make(Op::sqrt, length);
  NodeIds next;
  for (const NodeId drift : dynamics.drift) {
    const NodeId state = graph.input(Op::state, static_cast<int>(next.size()));
    next.push_back(drift == Graph::kZero
                       ? state
                       : graph.make(Op::add, state, graph.make(Op::mul, drift, length)));
  }
  for (std::size_t k = 0; k < dynamics.diffusion.nodes.size(); ++k) {
    const auto [state, noise] = dynamics.diffusion.positions[k];
    const NodeId spread = graph.make(Op::mul, dynamics.diffusion.nodes[k], root);
    const NodeId term = graph.make(Op::mul, spread, graph.input(Op::noise, noise));
    next.at(state) = graph.make(Op::add, next.at(state), term);
  }
  return next;
}

// What a leaf of the formulas is at the start of a step.
NodeId at_step_start(Graph& graph, const Dynamics& dynamics, const NodeId leaf) {
  const Node node = graph[leaf];
  if (node.op == Op::state && dynamics.reset_by.at(node.index()) >= 0) {
    const NodeId flag = graph.input(Op::reset, dynamics.reset_by[node.index()]);
    return graph.make(Op::select, flag, Graph::kZero, leaf);
  }
  if (node.op != Op::covariate) return leaf;
  const NodeId slope = graph.input(Op::covariate_slope, node.index());
  return graph.make(Op::add, leaf, graph.make(Op::mul, slope, graph.input(Op::elapsed, 0)));
}

}  // namespace

NodeIds time_step(Graph& graph, const Dynamics& dynamics) {
  return graph.substitute(euler_step(graph, dynamics),
                          [&](const NodeId leaf) { return at_step_start(graph, dynamics, leaf); });
}

}  // namespace ipf
