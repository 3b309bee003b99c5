#include "model/stationary.h"

#include <algorithm>

#include "model/drift_step.h"
#include "model/exponential.h"
#include "model/flow.h"
#include "model/linear_part.h"

namespace ipf {
namespace {

constexpr std::size_t kLargestStationary = 12;

// The states of one group, as functions of their `normals`.
Terms stationary_values(const TermMatrix& linear, const TermMatrix& spread, const Terms& forcing,
                        const Terms& normals, const double step) {
  constexpr int kDoublings = 45;
  const int size = linear.rows();
  const Term zero = forcing.front().number(0), one = zero.number(1), length = zero.number(step);
  const TermMatrix identity =
      linear.filled([&](const int i, const int j) { return i == j ? one : zero; });
  const auto norm = [&](const TermMatrix& matrix) {
    Term sum = zero;
    for (int k = 0; k < size * size; ++k) sum = sum + matrix(k % size, k / size).with(Op::abs);
    return sum;
  };
  // Any first part gives the same law, so its length need not be differentiated.
  const Flow<TermMatrix> flow = doubled(
      step > 0 ? Flow<TermMatrix>{length * linear, length * identity, identity, length * spread}
               : cayley_flow(linear, spread, (one / norm(linear)).with(Op::copy)),
      identity, one, kDoublings);
  const Term forgets = norm(identity + flow.change).with(Op::less, zero.number(1e-6));
  const TermMatrix root = cholesky_root(flow.covariance);
  Terms values(size, zero);
  for (int i = 0; i < size; ++i) {
    for (int j = 0; j < size; ++j)
      values[i] = values[i] + flow.level(i, j) * forcing[j] + root(i, j) * normals[j];
    values[i] = choose(forgets, values[i], zero.number(kNaN));
  }
  return values;
}

}  // namespace

bool start_stationary(Equations& equations) {
  const std::vector<int>& chosen = equations.stationary;
  if (chosen.empty()) return true;
  Graph& graph = equations.graph;
  Dynamics dynamics = equations.dynamics;
  const auto states = static_cast<int>(dynamics.drift.size());
  std::vector<bool> is_chosen(states);
  for (const int i : chosen) is_chosen.at(i) = true;
  // The other states must be constants, which count as random effects do.
  std::vector<bool> moves(states);
  for (const Position entry : dynamics.diffusion.positions) moves[entry.row] = true;
  for (int i = 0; i < states; ++i) {
    const bool is_constant = dynamics.drift[i] == Graph::kZero && !moves[i];
    if (is_chosen[i]) continue;
    if (is_constant) dynamics.effects.push_back(graph.input(Op::state, i));
    dynamics.drift[i] = Graph::kZero;
  }
  const std::vector<bool> steady = find_steady(graph, dynamics);
  const SplitDrift split = split_drift(graph, dynamics.drift, steady);
  const auto reads_others = [&](const Position entry) { return !is_chosen[entry.column]; };
  if (!split.is_linear ||
      std::any_of(split.linear.positions.begin(), split.linear.positions.end(), reads_others)) {
    return false;
  }
  const auto rates = sparse_rows(graph, split.linear, states),
             noises = sparse_rows(graph, dynamics.diffusion, states);
  std::vector<Position> shared;
  for (std::size_t k = 0; k < dynamics.diffusion.nodes.size(); ++k) {
    const Position entry = dynamics.diffusion.positions[k];
    if (!is_chosen[entry.row]) continue;
    if (!steady[dynamics.diffusion.nodes[k]]) return false;
    shared.push_back(entry);
  }
  std::map<NodeId, NodeId> values;
  const Terms starts = terms_of(graph, equations.initial);
  for (const std::vector<int>& group : linked_groups(states, split.linear.positions, shared)) {
    if (!is_chosen[group.front()]) continue;
    if (group.size() > kLargestStationary) return false;
    const TermMatrix linear(graph, rates, group);
    const TermMatrix spread = linear.filled(
        [&](const int i, const int j) { return dot(graph, noises[group[i]], noises[group[j]]); });
    Terms forcing, normals;
    for (const int i : group) {
      forcing.push_back({&graph, split.rest[i]});
      normals.push_back(starts[i]);
    }
    const Terms own = later(
        graph, ids_of(stationary_values(linear, spread, forcing, normals, equations.discrete_step)),
        0, starts);
    for (std::size_t k = 0; k < group.size(); ++k) values[normals[k].id] = own[k].id;
  }
  for (NodeIds* nodes : {&equations.initial, &equations.gaussian.initial}) {
    *nodes = graph.substitute(
        *nodes, [&](const NodeId id) { return values.count(id) > 0 ? values[id] : id; });
  }
  return true;
}

}  // namespace ipf
