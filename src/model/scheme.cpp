#include "model/scheme.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "model/barriers.h"
#include "model/drift_step.h"
#include "model/linear_part.h"
#include "model/noise_step.h"
#include "model/switches.h"

namespace ipf {
namespace {

std::vector<bool> moving_states(const Dynamics& dynamics) {
  std::vector<bool> moves;
  for (const NodeId slope : dynamics.drift) moves.push_back(slope != Graph::kZero);
  for (const Position entry : dynamics.diffusion.positions) moves[entry.row] = true;
  return moves;
}

// The noises come last, so that a tape can redo only that part.
TimeStep simple_step(Graph& graph, const Dynamics& dynamics) {
  const Term length = leaf(graph, Op::step_length);
  // A drift from outside the graph takes its own stages.
  const bool staged = dynamics.scheme == Scheme::rk4 && graph.call_states == 0;
  Terms next = moved(
      staged ? runge_kutta_slopes(graph, dynamics.drift, 0, 1, 4) : terms_of(graph, dynamics.drift),
      length);
  for (std::size_t i = 0; i < dynamics.advanced.size(); ++i) {
    next.at(i) = Term{&graph, dynamics.advanced[i]} + Term{&graph, dynamics.drift[i]} * length;
  }
  for (std::size_t i = 0; i < dynamics.jumps.size(); ++i) {
    next.at(i) = next.at(i) + Term{&graph, dynamics.jumps[i]};
  }
  for (std::size_t k = 0; k < dynamics.diffusion.nodes.size(); ++k) {
    const auto [state, noise] = dynamics.diffusion.positions[k];
    const Term spread = Term{&graph, dynamics.diffusion.nodes[k]} * length.with(Op::sqrt);
    next.at(state) = next.at(state) + spread * leaf(graph, Op::noise, noise);
  }
  return {ids_of(next), dynamics.noise_count};
}

// For noise that is free of the states. The step is normal, with the mean and the covariance of the
// SDE's to second order, so it has weak order 2 and a guide can aim it as it does Euler's.
TimeStep gaussian_step(Graph& graph, const Dynamics& dynamics) {
  const Term length = leaf(graph, Op::step_length), zero{&graph};
  const DriftStep drift(graph, dynamics.drift, moving_states(dynamics), 0, 1);
  const NodeIds sizes = ids_of(later(graph, dynamics.diffusion.nodes, 0.5));
  const auto rows =
      sparse_rows(graph, {dynamics.diffusion.positions, sizes}, dynamics.drift.size());
  // Ito's term: the drift's curvature, averaged over the noise so far.
  Terms bend(rows.size(), zero), next = drift.next;
  const SparseNodes slopes = jacobian(graph, sizes.empty() ? NodeIds() : dynamics.drift, Op::state);
  const SparseNodes curvatures = jacobian(graph, slopes.nodes, Op::state);
  for (std::size_t k = 0; k < curvatures.nodes.size(); ++k) {
    const auto [i, j] = slopes.positions[curvatures.positions[k].row];
    const Term covariance = dot(graph, rows[j], rows[curvatures.positions[k].column]);
    const Term curvature{&graph, curvatures.nodes[k]};
    Term own = 0.25 * length * length * covariance * curvature;
    // Near a pole of the drift, it must not throw a state further than its noise does.
    if (i == j && i == curvatures.positions[k].column) {
      own = own / (zero.number(1) + 0.25 * length * own * curvature);
    }
    bend[i] = bend[i] + own;
  }
  for (std::size_t i = 0; i < rows.size(); ++i) {
    for (const auto& [noise, size] : rows[i]) {
      bend[i] = bend[i] + size * length.with(Op::sqrt) * leaf(graph, Op::noise, noise);
    }
  }
  bend = drift.carried(bend);
  for (std::size_t i = 0; i < next.size(); ++i) next[i] = next[i] + bend[i];
  return {ids_of(next), dynamics.noise_count, {}, StepForm::gaussian, drift.margin.id};
}

// Half of the drift, the noise, and the other half (Strang 1968).
TimeStep split_step(Graph& graph, const Dynamics& dynamics, const bool rises) {
  const std::vector<bool> moves = moving_states(dynamics);
  const auto states = static_cast<int>(moves.size());
  Terms middle = DriftStep(graph, dynamics.drift, moves, 0, 0.5).next;
  const Terms change =
      noise_step(graph, dynamics.diffusion, find_steady(graph, dynamics), states, rises);
  const Terms noise = later(graph, ids_of(change), 0.5, middle);
  for (int i = 0; i < states; ++i) middle[i] = middle[i] + noise[i];
  const Terms next = DriftStep(graph, dynamics.drift, moves, 0.5, 1).next;
  return {ids_of(later(graph, ids_of(next), 0, middle)), dynamics.noise_count, {}, StepForm::split};
}

TimeStep automatic_step(Graph& graph, const Dynamics& dynamics, const bool rises) {
  const std::vector<bool> steady = find_steady(graph, dynamics);
  const NodeIds& sizes = dynamics.diffusion.nodes;
  if (!std::all_of(sizes.begin(), sizes.end(), [&](const NodeId id) { return steady[id]; })) {
    return split_step(graph, dynamics, rises);
  }
  const SplitDrift split = split_drift(graph, dynamics.drift, steady);
  // A barrier needs several steps in any case.
  if (split.is_linear && !any_depends(graph, dynamics.drift, only(Op::tangent)) &&
      !any_depends(graph, sizes, only(Op::tangent))) {
    if (std::optional<TimeStep> step = exponential_step(graph, dynamics, steady)) {
      step->is_exact = !any_depends(graph, dynamics.drift, only(Op::time)) &&
                       !any_depends(graph, sizes, only(Op::time));
      return *step;
    }
  }
  return gaussian_step(graph, dynamics);
}

}  // namespace

TimeStep time_step(Graph& graph, Dynamics dynamics, const bool rises) {
  if (dynamics.scheme == Scheme::discrete) return simple_step(graph, dynamics);
  // A step can pass a point that the SDE cannot, and so can the stages within one.
  NodeIds& sizes = dynamics.diffusion.nodes;
  const NodeIds given = std::exchange(sizes, with_guarded_roots(graph, sizes));
  if (dynamics.scheme == Scheme::automatic || sizes != given) {
    dynamics.drift = with_guarded_roots(graph, dynamics.drift);
  }
  sizes = across_switches(graph, sizes, find_steady(graph, dynamics));
  dynamics.drift = across_switches(graph, dynamics.drift, find_steady(graph, dynamics));
  if (dynamics.scheme == Scheme::automatic) {
    if (dynamics.lands) return automatic_step(graph, dynamics, rises);
    const Barriers barriers(graph, dynamics);
    return barriers.absorbing(automatic_step(graph, barriers.held, rises));
  }
  if (dynamics.scheme != Scheme::exponential) return simple_step(graph, dynamics);
  // Too many states for rates that change leave those rates out of the linear part.
  for (const bool may_change : {true, false}) {
    const std::vector<bool> steady = find_steady(graph, dynamics, may_change);
    if (std::optional<TimeStep> step = exponential_step(graph, dynamics, steady)) return *step;
  }
  throw std::range_error("too many coupled states");
}

}  // namespace ipf
