#include "model/hessian.h"

#include "model/elimination.h"

namespace ipf {
namespace {

// A density of the user's own has no known information. Its curvature serves where that is positive
// in each state, and elsewhere the square of its slope. The arguments are the states themselves.
void add_own_information(Graph& graph, const NodeId density, NodeIds& arguments,
                         SparseNodes& information) {
  const SparseNodes slopes = jacobian(graph, {density}, Op::state);
  const SparseNodes bends = jacobian(graph, slopes.nodes, Op::state);
  const auto count = static_cast<int>(slopes.nodes.size()),
             first = static_cast<int>(arguments.size());
  std::vector<SparseTerms> rows = sparse_rows(graph, bends, count);
  const auto curvature = [&](const int a, const int b) {
    return -rows[a].try_emplace(slopes.positions[b].column, Term{&graph}).first->second;
  };
  Term is_concave{&graph, Graph::kOne};
  for (int a = 0; a < count; ++a) {
    arguments.push_back(graph.input(Op::state, slopes.positions[a].column));
    is_concave = is_concave.with(Op::both, Term{&graph}.with(Op::less, curvature(a, a)));
  }
  const bool is_quadratic =
      !any_depends(graph, bends.nodes) && !is_discontinuous(graph, slopes.nodes);
  for (int a = 0; a < count; ++a) {
    for (int b = 0; b < count; ++b) {
      const Term square = Term{&graph, slopes.nodes[a]} * Term{&graph, slopes.nodes[b]};
      information.positions.push_back({first + a, first + b});
      information.nodes.push_back(
          (is_quadratic ? curvature(a, b) : choose(is_concave, curvature(a, b), square)).id);
    }
  }
}

}  // namespace

StepGradients::StepGradients(Graph& graph, const NodeIds& next, const int noise_count) {
  const auto states = static_cast<int>(next.size());
  NodeIds products;
  for (int i = 0; i < states; ++i) {
    products.push_back(graph.make(Op::chain, graph.input(Op::adjoint, i), next[i]));
  }
  const NodeId ahead = graph.sum(products);
  in_state = gradient(graph, ahead, Op::state, states);
  in_noise = gradient(graph, ahead, Op::noise, noise_count);
}

Information::Information(Graph& graph, const Equations& equations)
    : arguments(equations.arguments), weights{{}, equations.information} {
  for (int a = 0; a < static_cast<int>(arguments.size()); ++a) weights.positions.push_back({a, a});
  for (const NodeId own : equations.own_densities) {
    add_own_information(graph, own, arguments, weights);
  }
}

}  // namespace ipf
