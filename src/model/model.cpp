#include "model/model.h"

#include <algorithm>
#include <utility>

#include "expr/term.h"
#include "model/landing.h"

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

// A density of the user's own has no known information. Its curvature serves where that is positive
// in each state, and elsewhere the square of its slope. The arguments are the states themselves.
void add_own_information(Graph& graph, const NodeId density, NodeIds& arguments,
                         SparseNodes& information) {
  const SparseNodes slopes = jacobian(graph, {density}, Op::state);
  const SparseNodes bends = jacobian(graph, slopes.nodes, Op::state);
  const auto count = static_cast<int>(slopes.nodes.size()),
             first = static_cast<int>(arguments.size());
  const auto curvature = [&](const int a, const int b) {
    for (std::size_t k = 0; k < bends.nodes.size(); ++k) {
      const auto [i, j] = bends.positions[k];
      if (i == a && j == slopes.positions[b].column) return -Term{&graph, bends.nodes[k]};
    }
    return Term{&graph};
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

Model::Model(Equations source)
    : equations(std::move(source)),
      carried_count(static_cast<int>(equations.initial.size())),
      state_count(carried_count + 2 * static_cast<int>(equations.exact.size())),
      log_density(equations.graph.sum(equations.log_densities)),
      observe(equations.graph, {log_density}) {
  Graph& graph = equations.graph;
  const auto add_step = [&](NodeIds next, const int noises) {
    next.resize(state_count, Graph::kZero);
    steps.emplace_back(graph, next, noises);
    most_noises = std::max(most_noises, noises);
  };
  const bool lands = !equations.exact.empty();
  const TimeStep step = time_step(graph, equations.dynamics);
  blocks = step.blocks;
  add_step(lands ? land(graph, equations, equations.initial).next : equations.initial,
           equations.initial_noise_count);
  add_step(step.next, step.noise_count);
  if (lands || !equations.after_events.empty()) add_step(equations.after_events, 0);
  if (lands) {
    const Landing landing = land(graph, equations, step.next);
    add_step(landing.next, step.noise_count);
    unreached = landing.unreached;
  }
  for (int i = 0; i < carried_count; ++i) {
    has_unknown_constant = has_unknown_constant || (step.next[i] == graph.input(Op::state, i) &&
                                                    graph.varies(equations.initial[i]));
  }
  misfit = Tape(graph, {graph.sum(equations.deviances), graph.sum(equations.data_counts)});
  drift = Tape(graph, equations.dynamics.drift);
  std::vector<NodeIds> entries;
  for (const CorrelatedErrors& errors : equations.correlated) entries.push_back(errors.covariance);
  covariances = Tape(graph, joined(entries));
  const GaussianView& view = equations.gaussian;
  gaussian = Tape(graph, joined({view.residuals, view.spreads, {view.log_jacobian}}));
}

TransitionDerivatives::TransitionDerivatives(Graph& graph, const Transition& transition)
    : in_state(graph, transition.next),
      in_noise(graph, jacobian(graph, transition.next, Op::noise)),
      linear(additive_noise() && in_state.inputs == 0 &&
             !is_discontinuous(graph, transition.next)) {
  if (linear) return;
  const auto states = static_cast<int>(transition.next.size());
  const NodeIds slopes =
      gradient(graph, contract_with_adjoint(graph, transition.next), Op::state, states);
  slope = Tape(graph, slopes);
  curvature = SparseTape(graph, slopes);
}

Derivatives::Derivatives(const Model& model) {
  const Equations& equations = model.equations;
  Graph graph = equations.graph;
  if (model.state_count > kMostStatesForCallCurvature) graph.call_order = 1;
  for (const Transition& transition : model.steps) steps.emplace_back(graph, transition);
  linear_dynamics = std::all_of(steps.begin() + kTimeStep, steps.end(),
                                [](const TransitionDerivatives& step) { return step.linear; });

  score = Tape(graph, gradient(graph, model.log_density, Op::state, model.state_count));
  NodeIds arguments = equations.arguments;
  SparseNodes weights{{}, equations.information};
  for (int a = 0; a < static_cast<int>(arguments.size()); ++a) weights.positions.push_back({a, a});
  for (const NodeId own : equations.own_densities)
    add_own_information(graph, own, arguments, weights);
  argument_count = static_cast<int>(arguments.size());
  argument_jacobian = SparseTape(graph, arguments);
  information = SparseTape(graph, weights);
  residual_jacobian = SparseTape(graph, equations.gaussian.residuals);
  matched_start = Tape(graph, equations.gaussian.initial);
  matched_root = SparseTape(graph, jacobian(graph, equations.gaussian.initial, Op::noise));
  linear_observations = (argument_jacobian.inputs | information.inputs) == 0 &&
                        !is_discontinuous(graph, {model.log_density});
  if (!linear_observations) {
    observation_hessian = hessian(graph, model.log_density, model.state_count);
  }
}

}  // namespace ipf
