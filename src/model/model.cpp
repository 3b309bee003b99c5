#include "model/model.h"

#include <algorithm>
#include <set>
#include <utility>

#include "model/doses.h"
#include "model/hessian.h"
#include "model/landing.h"
#include "model/stationary.h"

namespace ipf {
namespace {

// Curvature only shapes proposals, and by differences its cost is the cube of the states.
constexpr int kMostStatesForCallCurvature = 8;

SparseTape hessian(Graph& graph, const NodeId output, const int state_count) {
  return {graph, gradient(graph, output, Op::state, state_count)};
}

NodeIds joined(const std::vector<NodeIds>& lists) {
  NodeIds all;
  for (const NodeIds& list : lists) all.insert(all.end(), list.begin(), list.end());
  return all;
}

bool has(const std::vector<int>& sorted, const int state) {
  return std::binary_search(sorted.begin(), sorted.end(), state);
}

// They are in time, constants and clocks, which are the states with a constant drift and no noise.
NodeIds forcing_terms(Graph& graph, const Dynamics& dynamics) {
  // An adjoint marks what depends on any other state.
  const NodeId elapsed = graph.input(Op::noise, 0), unknown = graph.input(Op::adjoint, 0);
  NodeIds rates = dynamics.drift;
  for (const Position entry : dynamics.diffusion.positions) rates[entry.row] = unknown;
  const auto later = [&](const NodeId leaf) {
    const Node node = graph[leaf];
    if (node.op == Op::time) return graph.make(Op::add, leaf, elapsed);
    if (node.op != Op::state) return leaf;
    const NodeId rate =
        node.index() < static_cast<int>(rates.size()) ? rates[node.index()] : Graph::kZero;
    if (graph.is_constant(rate))
      return graph.make(Op::add, leaf, graph.make(Op::mul, rate, elapsed));
    return graph.make(Op::add, leaf, unknown);
  };
  const NodeIds roots = graph.substitute(joined({dynamics.drift, dynamics.diffusion.nodes}), later);
  std::set<NodeId> parts(roots.begin(), roots.end());
  for (const NodeId id : graph.needed_by(roots)) {
    if (!graph.depends_on(id, Op::adjoint)) continue;
    for (int i = 0; i < arity(graph[id].op); ++i) parts.insert(graph[id].operand(i));
  }
  NodeIds terms;
  for (const NodeId id : parts) {
    if (graph.depends_on(id, Op::noise) && !graph.depends_on(id, Op::adjoint)) terms.push_back(id);
  }
  return terms;
}

}  // namespace

Model::Model(Equations source)
    : equations(std::move(source)),
      carried_count(static_cast<int>(equations.initial.size())),
      state_count(carried_count + 2 * static_cast<int>(equations.exact.size())),
      log_density(equations.graph.sum(equations.log_densities)),
      observe(equations.graph, {log_density}) {
  Graph& graph = equations.graph;
  has_stationary_law = start_stationary(equations);
  const auto add_step = [&](NodeIds next, const int noises) {
    next.resize(state_count, Graph::kZero);
    steps.emplace_back(graph, next, noises);
    most_noises = std::max(most_noises, noises);
  };
  const bool lands = !equations.exact.empty();
  const TimeStep step = dosed_step(graph, equations);
  blocks = step.blocks;
  form = step.form;
  is_exact = step.is_exact;
  rates = step.rates;
  const Dynamics& dynamics = equations.dynamics;
  const NodeIds coefficients =
      joined({dynamics.drift, dynamics.diffusion.nodes, dose_switches(graph, equations)});
  if (dynamics.scheme != Scheme::discrete && any_depends(graph, coefficients, only(Op::time))) {
    switches = SwitchFinder(graph, coefficients);
  }
  add_step(lands ? land(graph, equations, equations.initial).next : equations.initial,
           equations.initial_noise_count);
  add_step(step.next, step.noise_count);
  const DosedEvents events = dosed_events(graph, equations);
  has_steady_state = events.has_steady_state;
  if (lands || !events.next.empty()) add_step(events.next, 0);
  if (lands) {
    const Landing landing =
        land(graph, equations,
             form == StepForm::split ? dosed_step(graph, equations, true).next : step.next);
    add_step(landing.next, step.noise_count);
    unreached = landing.unreached;
  }
  for (int i = 0; i < carried_count; ++i) {
    const bool is_left = has(equations.unmoved, i) &&
                         (dynamics.advanced.empty() || step.next[i] == dynamics.advanced[i]);
    const bool is_constant = is_left || step.next[i] == graph.input(Op::state, i);
    kinds.push_back(is_constant               ? StateKind::constant
                    : has(equations.whole, i) ? StateKind::whole
                                              : StateKind::real);
    has_unknown_constant =
        has_unknown_constant || (is_constant && graph.varies(equations.initial[i]));
  }
  misfit = Tape(graph, {graph.sum(equations.deviances), graph.sum(equations.data_counts)});
  if (dynamics.scheme == Scheme::automatic) {
    forcing = Tape(graph, forcing_terms(graph, dynamics));
    margin = Tape(graph, {step.margin});
    arguments = Tape(graph, joined({equations.arguments, equations.information}));
  }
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
      jumps(is_discontinuous(graph, transition.next)),
      linear(additive_noise() && in_state.inputs == 0 && !jumps) {
  if (linear) return;
  const StepGradients gradients(graph, transition.next, transition.noise_count);
  slope = Tape(graph, gradients.in_state);
  curvature = SparseTape(graph, gradients.in_state);
  if (additive_noise()) return;
  mixed_curvature = SparseTape(graph, gradients.in_noise);
  noise_curvature = SparseTape(graph, jacobian(graph, gradients.in_noise, Op::noise));
}

Derivatives::Derivatives(const Model& model) {
  const Equations& equations = model.equations;
  Graph graph = equations.graph;
  if (model.state_count > kMostStatesForCallCurvature) graph.call_order = 1;
  for (const Transition& transition : model.steps) steps.emplace_back(graph, transition);
  linear_dynamics = std::all_of(steps.begin() + kTimeStep, steps.end(),
                                [](const TransitionDerivatives& step) { return step.linear; });

  score = Tape(graph, gradient(graph, model.log_density, Op::state, model.state_count));
  const Information parts(graph, equations);
  argument_count = static_cast<int>(parts.arguments.size());
  argument_jacobian = SparseTape(graph, parts.arguments);
  information = SparseTape(graph, parts.weights);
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
