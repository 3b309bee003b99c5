#include "model/scheme.h"

#include "expr/term.h"

namespace ipf {
namespace {

// x + length * slopes
NodeIds moved(Graph& graph, const NodeIds& slopes, const Term length) {
  NodeIds next;
  for (const NodeId slope : slopes) {
    const Term state = leaf(graph, Op::state, static_cast<int>(next.size()));
    next.push_back((state + Term{&graph, slope} * length).id);
  }
  return next;
}

NodeIds rk4_slopes(Graph& graph, const NodeIds& drift) {
  const Term length = leaf(graph, Op::step_length);
  const auto stage = [&](const NodeIds& slopes, const Term ahead, const Op covariate) {
    const NodeIds states = moved(graph, slopes, ahead);
    return graph.substitute(drift, [&](const NodeId id) {
      const Node node = graph[id];
      if (node.op == Op::state) return states[node.index()];
      if (node.op == Op::covariate) return graph.input(covariate, node.index());
      return node.op == Op::time ? (Term{&graph, id} + ahead).id : id;
    });
  };
  const NodeIds second = stage(drift, 0.5 * length, Op::covariate_midway);
  const NodeIds third = stage(second, 0.5 * length, Op::covariate_midway);
  NodeIds slopes = stage(third, length, Op::covariate_after);
  for (std::size_t i = 0; i < slopes.size(); ++i) {
    const auto of = [&](const NodeIds& nodes) { return Term{&graph, nodes[i]}; };
    slopes[i] = (1.0 / 6 * (of(drift) + of(slopes) + 2 * (of(second) + of(third)))).id;
  }
  return slopes;
}

}  // namespace

// The noises come last, so that a tape can redo only that part.
TimeStep time_step(Graph& graph, const Dynamics& dynamics) {
  if (dynamics.scheme == Scheme::exponential) return exponential_step(graph, dynamics);
  const Term length = leaf(graph, Op::step_length);
  // A drift from outside the graph takes its own stages.
  const bool staged = dynamics.scheme == Scheme::rk4 && graph.call_states == 0;
  NodeIds next = moved(graph, staged ? rk4_slopes(graph, dynamics.drift) : dynamics.drift, length);
  for (std::size_t k = 0; k < dynamics.diffusion.nodes.size(); ++k) {
    const auto [state, noise] = dynamics.diffusion.positions[k];
    const Term spread = Term{&graph, dynamics.diffusion.nodes[k]} * length.with(Op::sqrt);
    next.at(state) = (Term{&graph, next.at(state)} + spread * leaf(graph, Op::noise, noise)).id;
  }
  return {next, dynamics.noise_count};
}

}  // namespace ipf
