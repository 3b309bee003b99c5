#include "model/model.h"

#include <algorithm>
#include <utility>

#include "model/scheme.h"

namespace ipf {
namespace {

// Curvature only shapes proposals, and by differences its cost is the cube of the states.
constexpr int kMostStatesForCallCurvature = 8;

SparseTape hessian(Graph& graph, const NodeId output, const int state_count) {
  return {graph, gradient(graph, output, Op::state, state_count)};
}

NodeId contract_with_adjoint(Graph& graph, NodeIds outputs) {
  int index = 0;
  for (NodeId& output : outputs) {
    output = graph.make(Op::chain, graph.input(Op::adjoint, index++), output);
  }
  return graph.sum(std::move(outputs));
}

NodeIds joined(const std::vector<NodeIds>& lists) {
  NodeIds all;
  for (const NodeIds& list : lists) all.insert(all.end(), list.begin(), list.end());
  return all;
}

}  // namespace

Model::Model(Equations source)
    : equations(std::move(source)),
      state_count(static_cast<int>(equations.initial.size())),
      log_density(equations.graph.sum(equations.log_densities)),
      observe(equations.graph, {log_density}) {
  Graph& graph = equations.graph;
  steps.emplace_back(graph, equations.initial, equations.initial_noise_count);
  steps.emplace_back(graph, time_step(graph, equations.dynamics), equations.dynamics.noise_count);
  for (const Transition& step : steps) most_noises = std::max(most_noises, step.noise_count);

  misfit = Tape(graph, {graph.sum(equations.deviances), graph.sum(equations.data_counts)});
  const GaussianView& view = equations.gaussian;
  gaussian = Tape(graph, joined({view.residuals, view.spreads, {view.log_jacobian}}));
  initial_moments = Tape(graph, joined({view.initial_means, view.initial_sds}));
}

TransitionDerivatives::TransitionDerivatives(Graph& graph, const Transition& transition)
    : in_state(graph, transition.next),
      in_noise(graph, jacobian(graph, transition.next, Op::noise)),
      linear(additive_noise() && in_state.inputs == 0 &&
             !is_discontinuous(graph, transition.next)) {
  if (linear) return;
  const auto states = static_cast<int>(transition.next.size());
  curvature = hessian(graph, contract_with_adjoint(graph, transition.next), states);
}

Derivatives::Derivatives(const Model& model) {
  const Equations& equations = model.equations;
  Graph graph = equations.graph;
  if (model.state_count > kMostStatesForCallCurvature) graph.call_order = 1;
  for (const Transition& transition : model.steps) steps.emplace_back(graph, transition);
  linear_dynamics = std::all_of(steps.begin() + kTimeStep, steps.end(),
                                [](const TransitionDerivatives& step) { return step.linear; });

  score = Tape(graph, gradient(graph, model.log_density, Op::state, model.state_count));
  argument_jacobian = SparseTape(graph, equations.arguments);
  information = SparseTape(graph, equations.information);
  residual_jacobian = SparseTape(graph, equations.gaussian.residuals);
  linear_observations = (argument_jacobian.inputs | information.inputs) == 0 &&
                        !is_discontinuous(graph, {model.log_density});
  if (!linear_observations) {
    observation_hessian = hessian(graph, model.log_density, model.state_count);
  }
}

}  // namespace ipf
