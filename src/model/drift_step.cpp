#include "model/drift_step.h"

#include <algorithm>
#include <numeric>

namespace ipf {
namespace {

// The derivatives of an implicit step grow as the fourth power of the states that it couples.
constexpr std::size_t kLargestImplicit = 12;

// a + factor b
Terms plus(Terms a, const double factor, const Terms& b) {
  for (std::size_t i = 0; i < a.size(); ++i) a[i] = a[i] + factor * b[i];
  return a;
}

Terms times(const Term factor, Terms terms) {
  for (Term& term : terms) term = factor * term;
  return terms;
}

// The slopes of `nodes` in time at fixed states, multiplied by the step's length.
Terms changes_in_time(Graph& graph, const NodeIds& nodes) {
  Terms changes(nodes.size(), Term{&graph});
  for (const Op kind : {Op::time, Op::covariate}) {
    const SparseNodes slopes = jacobian(graph, nodes, kind);
    for (std::size_t k = 0; k < slopes.nodes.size(); ++k) {
      const auto [i, j] = slopes.positions[k];
      const Term change = kind == Op::time
                              ? leaf(graph, Op::step_length)
                              : leaf(graph, Op::covariate_after, j) - leaf(graph, kind, j);
      changes[i] = changes[i] + change.with(Op::chain, {&graph, slopes.nodes[k]});
    }
  }
  return changes;
}

}  // namespace

Terms later(Graph& graph, const NodeIds& nodes, const double share, const Terms& states) {
  const auto replace = [&](const NodeId id) {
    const Node node = graph[id];
    const Term now{&graph, id};
    if (node.op == Op::state && !states.empty()) return states[node.index()].id;
    if (share == 0) return id;
    if (node.op == Op::time) return (now + share * leaf(graph, Op::step_length)).id;
    if (node.op != Op::covariate) return id;
    if (share == 0.5) return graph.input(Op::covariate_midway, node.index());
    const Term after = leaf(graph, Op::covariate_after, node.index());
    return (share == 1 ? after : now + share * (after - now)).id;
  };
  return terms_of(graph, graph.substitute(nodes, replace));
}

Terms moved(const Terms& slopes, const Term length) {
  Terms next;
  for (const Term slope : slopes) {
    next.push_back(leaf(*length.graph, Op::state, static_cast<int>(next.size())) + slope * length);
  }
  return next;
}

Terms runge_kutta_slopes(Graph& graph, const NodeIds& drift, const double from, const double to,
                         const int order) {
  const auto stage = [&](const Terms& slopes, const double share) {
    const Term ahead = share * (to - from) * leaf(graph, Op::step_length);
    return later(graph, drift, from + share * (to - from), moved(slopes, ahead));
  };
  const Terms first = later(graph, drift, from), second = stage(first, 0.5);
  if (order == 2) return second;
  const Terms third = stage(second, 0.5), ends = plus(first, 1, stage(third, 1));
  return times({&graph, graph.constant(1.0 / 6)}, plus(ends, 2, plus(second, 1, third)));
}

std::vector<std::vector<int>> linked_groups(const int states, const std::vector<Position>& links,
                                            const std::vector<Position>& noises) {
  int count = states;
  for (const Position entry : noises) count = std::max(count, states + entry.column + 1);
  std::vector<int> leader(count);
  std::iota(leader.begin(), leader.end(), 0);
  const auto find = [&](int i) {
    while (leader[i] != i) i = leader[i] = leader[leader[i]];
    return i;
  };
  for (const auto [i, j] : links) leader[find(i)] = find(j);
  for (const auto [i, noise] : noises) leader[find(states + noise)] = find(i);
  std::vector<std::vector<int>> groups;
  std::vector<int> group_of(count, -1);
  for (int i = 0; i < states; ++i) {
    int& group = group_of[find(i)];
    if (group < 0) group = static_cast<int>(groups.size());
    groups.resize(std::max<std::size_t>(groups.size(), group + 1));
    groups[group].push_back(i);
  }
  return groups;
}

DriftStep::DriftStep(Graph& graph, const NodeIds& drift, const std::vector<bool>& moves,
                     const double from, const double to)
    : margin{&graph, Graph::kOne},
      graph_(graph),
      half_((to - from) / 2 * leaf(graph, Op::step_length)),
      slopes_(drift.size()) {
  const SparseNodes all = jacobian(graph, ids_of(later(graph, drift, from)), Op::state);
  std::vector<Position> links;
  for (std::size_t k = 0; k < all.nodes.size(); ++k) {
    const auto [i, j] = all.positions[k];
    if (!moves[j]) continue;
    slopes_[i][j] = {&graph, all.nodes[k]};
    links.push_back({i, j});
  }
  const auto groups = linked_groups(static_cast<int>(drift.size()), links);
  const auto is_small = [](const auto& group) { return group.size() <= kLargestImplicit; };
  if (!std::all_of(groups.begin(), groups.end(), is_small)) {
    next = moved(runge_kutta_slopes(graph, drift, from, to, to - from == 1 ? 4 : 2), 2 * half_);
    return;
  }
  std::vector<SparseTerms> rows = slopes_;
  for (SparseTerms& row : rows) {
    for (auto& [j, entry] : row) entry = -half_ * entry;
  }
  implicit_.emplace(graph, std::move(rows));
  next = rosenbrock(drift, from, to);
  for (const std::vector<int>& group : groups) {
    Term inverse_determinant{&graph, Graph::kOne};
    for (const int i : group)
      inverse_determinant = inverse_determinant * implicit_->inverse_pivot(i);
    margin = margin.with(Op::min, inverse_determinant);
  }
}

Terms DriftStep::carried(const Terms& change) const {
  if (implicit_) return implicit_->solve(change);
  Terms result = change;
  for (std::size_t i = 0; i < slopes_.size(); ++i) {
    for (const auto& [j, slope] : slopes_[i]) result[i] = result[i] + half_ * slope * change[j];
  }
  return result;
}

Terms DriftStep::rosenbrock(const NodeIds& drift, const double from, const double to) const {
  const Terms here = moved(Terms(drift.size(), Term{&graph_}), half_);
  const auto push = [&](const double share, const Terms& states) {
    return times(half_, later(graph_, drift, share, states));
  };
  const Terms start = push(from, {});
  const Terms ageing =
      times((to - from) * half_, later(graph_, ids_of(changes_in_time(graph_, drift)), from));
  const Terms first = carried(plus(start, 0.5, ageing));
  const Terms second = carried(plus(plus(start, 2, first), 1.5, ageing));
  const Terms gap = plus(first, -1, second), guess = plus(here, 2, first);
  const Terms third = carried(plus(push(to, guess), 0.5, gap)), better = plus(guess, 1, third);
  return plus(better, 1, carried(plus(plus(push(to, better), 0.5, gap), -4.0 / 3, third)));
}

}  // namespace ipf
