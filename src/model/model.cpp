#include "model/model.h"

#include <algorithm>
#include <utility>

namespace ipf {
namespace {

constexpr int kMostStatesForCurvature = 8;

SparseNodes hessian(Graph& graph, const NodeId output, const int state_count) {
  return jacobian(graph, gradient(graph, output, state_count), Op::state);
}

NodeId contract_with_adjoint(Graph& graph, NodeIds outputs) {
  int index = 0;
  for (NodeId& output : outputs) {
    output = graph.make(Op::chain, graph.input(Op::adjoint, index++), output);
  }
  return graph.sum(std::move(outputs));
}

}  // namespace

Model::Model(Equations source)
    : equations(std::move(source)),
      state_count(static_cast<int>(equations.next[kEulerStep].size())),
      most_noises(std::max(noise_count(kInitialStep), noise_count(kEulerStep))),
      log_density(equations.graph.sum(equations.log_densities)),
      step{Tape(equations.graph, equations.next[kInitialStep]),
           Tape(equations.graph, equations.next[kEulerStep])},
      observe(equations.graph, {log_density}) {}

Derivatives::Derivatives(const Model& model) {
  const Equations& equations = model.equations;
  Graph graph = equations.graph;
  // Curvature only shapes proposals, and by differences its cost is the cube of the states.
  if (model.state_count > kMostStatesForCurvature) graph.call_order = 1;
  std::array<bool, 2> fixed_drift{}, fixed_diffusion{};
  for (const StepKind kind : {kInitialStep, kEulerStep}) {
    const SparseNodes state = jacobian(graph, equations.next[kind], Op::state);
    const SparseNodes noise = jacobian(graph, equations.next[kind], Op::noise);
    in_state[kind] = SparseTape(graph, state);
    in_noise[kind] = SparseTape(graph, noise);
    fixed_drift[kind] = !any_varies(graph, state.nodes);
    fixed_diffusion[kind] = !any_varies(graph, noise.nodes);
  }
  linear_initial = fixed_diffusion[kInitialStep];
  additive_noise = fixed_diffusion[kEulerStep];
  linear_dynamics = additive_noise && fixed_drift[kEulerStep] &&
                    !is_discontinuous(graph, equations.next[kEulerStep]);
  if (!linear_dynamics) {
    const NodeId contracted = contract_with_adjoint(graph, equations.next[kEulerStep]);
    step_curvature = SparseTape(graph, hessian(graph, contracted, model.state_count));
  }

  const SparseNodes slopes = jacobian(graph, equations.arguments, Op::state);
  score = Tape(graph, gradient(graph, model.log_density, model.state_count));
  argument_jacobian = SparseTape(graph, slopes);
  information = SparseTape(graph, equations.information);
  linear_observations = !any_varies(graph, slopes.nodes) &&
                        !any_varies(graph, equations.information.nodes) &&
                        !is_discontinuous(graph, {model.log_density});
  if (!linear_observations) {
    observation_hessian = SparseTape(graph, hessian(graph, model.log_density, model.state_count));
  }
}

}  // namespace ipf
