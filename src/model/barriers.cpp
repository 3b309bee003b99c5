#include "model/barriers.h"

#include <algorithm>
#include <set>

#include "model/drift_step.h"
#include "model/linear_part.h"

namespace ipf {
namespace {

bool compares(const Op op) { return op == Op::less || op == Op::less_equal; }

// As Graph::make(), but a 0 decides a product whatever the other factor is.
NodeId folded(Graph& graph, const Op op, const NodeId a, const NodeId b, const NodeId c) {
  const bool is_product = op == Op::mul || op == Op::both;
  if ((is_product || op == Op::div) && a == Graph::kZero) return a;
  if (is_product && b == Graph::kZero) return b;
  if (op == Op::either && (a == Graph::kOne || b == Graph::kOne)) return Graph::kOne;
  return op == Op::select && b == c ? b : graph.make(op, a, b, c);
}

}  // namespace

Barriers::Barriers(Graph& graph, const Dynamics& dynamics)
    : held(dynamics), graph_(graph), zero_{&graph}, one_(zero_.number(1)) {
  held.inflows.resize(held.drift.size(), Graph::kZero);
  const std::vector<bool> steady = find_steady(graph, dynamics);
  for (const NodeIds& nodes : {dynamics.drift, dynamics.diffusion.nodes}) {
    for (const NodeId id : graph.needed_by(nodes)) {
      if (!compares(graph[id].op) || steady[id]) continue;
      for (const bool is_open : {true, false}) {
        const std::optional<Barrier> barrier = as_barrier(id, is_open);
        if (!barrier) continue;
        const Term gate = leaf(graph, Op::tangent, static_cast<int>(barriers_.size()));
        held.drift = with_gate(held.drift, *barrier, gate);
        held.diffusion.nodes = with_gate(held.diffusion.nodes, *barrier, gate);
        barriers_.push_back(*barrier);
      }
    }
  }
}

// The barrier, if there is one, that is open while the comparison has this value.
std::optional<Barriers::Barrier> Barriers::as_barrier(const NodeId comparison,
                                                      const bool is_open) const {
  const Node node = graph_[comparison];
  const Term a{&graph_, node.a}, b{&graph_, node.b}, test{&graph_, comparison};
  Barrier barrier = is_open ? Barrier{a, b, test, {}, {}} : Barrier{b, a, one_ - test, {}, {}};
  const std::size_t count = held.drift.size();
  std::vector<bool> reads(count), goes_on(count);
  const NodeIds drift = with_gate(held.drift, barrier, zero_),
                sizes = with_gate(held.diffusion.nodes, barrier, zero_);
  for (std::size_t i = 0; i < count; ++i) {
    reads[i] = drift[i] != held.drift[i];
    goes_on[i] = drift[i] != held.inflows[i];
  }
  for (std::size_t k = 0; k < sizes.size(); ++k) {
    const int state = held.diffusion.positions[k].row;
    if (sizes[k] != held.diffusion.nodes[k]) reads[state] = true;
    if (sizes[k] != Graph::kZero) goes_on[state] = true;
  }
  bool stops_own = false;
  for (const Position entry : jacobian(graph_, {(b - a).id}, Op::state).positions) {
    if (goes_on.at(entry.column)) return std::nullopt;
    stops_own = stops_own || reads[entry.column];
  }
  for (std::size_t i = 0; i < count; ++i) {
    if (reads[i]) (goes_on[i] ? barrier.turns : barrier.stops).push_back(static_cast<int>(i));
  }
  return stops_own ? std::optional(barrier) : std::nullopt;
}

// `nodes` with the `gate` for each comparison of the barrier's two sides.
NodeIds Barriers::with_gate(const NodeIds& nodes, const Barrier& barrier, const Term gate) const {
  NodeIds image(graph_.size(), Graph::kZero), result;
  for (const NodeId id : graph_.needed_by(nodes)) {
    const Node node = graph_[id];
    const NodeId a = image[node.a], b = image[node.b], c = image[node.c];
    if (compares(node.op) && node.a == barrier.low.id && node.b == barrier.high.id) {
      image[id] = gate.id;
    } else if (compares(node.op) && node.b == barrier.low.id && node.a == barrier.high.id) {
      image[id] = (one_ - gate).id;
    } else {
      const bool is_same = arity(node.op) == 0 || (a == node.a && b == node.b && c == node.c);
      const Term own{&graph_, is_same ? id : folded(graph_, node.op, a, b, c)};
      // The branch that is held may have no value past the barrier.
      const bool guards = node.op == Op::select && a != node.a && !gate.is_zero() &&
                          (graph_.varies(b) || graph_.varies(c));
      image[id] = guards ? choose(own.with(Op::missing), {&graph_, id}, own).id : own.id;
    }
  }
  for (const NodeId id : nodes) result.push_back(image[id]);
  return result;
}

// How far the `states` are from the barrier, when this `share` of the step has passed.
Term Barriers::room(const Barrier& barrier, const Terms& states, const Term share) const {
  const NodeIds level{(barrier.high - barrier.low).id};
  const Term first = later(graph_, level, 0, states)[0], last = later(graph_, level, 1, states)[0];
  return first.id == last.id ? first : first + share * (last - first);
}

// What each noise adds to the room at the `states`, with the diffusion that it has at others.
SparseTerms Barriers::loadings(const Barrier& barrier, const Terms& states,
                               const Terms& sized_at) const {
  const SparseTerms slopes = slopes_of(graph_, {(barrier.high - barrier.low).id}, Op::state)[0];
  SparseTerms sums;
  for (std::size_t k = 0; k < held.diffusion.nodes.size(); ++k) {
    const auto [state, noise] = held.diffusion.positions[k];
    if (slopes.count(state) == 0) continue;
    Term& sum = sums.try_emplace(noise, zero_).first->second;
    sum = sum + later(graph_, {slopes.at(state).id}, 0.5, states)[0] *
                    later(graph_, {held.diffusion.nodes[k]}, 0.5, sized_at)[0];
  }
  return sums;
}

// The `states` with less room by this `distance`. They move as their noises would most likely take
// them, which keeps any total that those do.
Terms Barriers::nearer(const Barrier& barrier, Terms states, const Term distance) const {
  const SparseTerms loads = loadings(barrier, states, {});
  SparseTerms slopes = slopes_of(graph_, {(barrier.high - barrier.low).id}, Op::state)[0];
  for (auto& [state, slope] : slopes) slope = later(graph_, {slope.id}, 0.5, states)[0];
  const auto sizes = sparse_rows(graph_, held.diffusion, states.size());
  SparseTerms direction;
  for (const int i : barrier.stops) {
    direction[i] = choose(dot(graph_, loads, loads), dot(graph_, sizes[i], loads),
                          slopes.count(i) > 0 ? slopes.at(i) : zero_);
  }
  const Term rate = dot(graph_, slopes, direction);
  for (const auto& [i, part] : direction)
    states[i] = states[i] - distance * choose(rate, part / rate, zero_);
  return states;
}

TimeStep Barriers::absorbing(TimeStep step) const {
  if (barriers_.empty()) return step;
  const auto gated = [&](const NodeIds& nodes, const Terms& gates) {
    return terms_of(graph_, graph_.substitute(nodes, [&](const NodeId id) {
      return graph_[id].op == Op::tangent ? gates[graph_[id].index()].id : id;
    }));
  };
  const Terms free = terms_of(graph_, step.next), start = moved(Terms(free.size(), zero_), one_);
  const Terms resting = moved(terms_of(graph_, held.inflows), leaf(graph_, Op::step_length));
  Terms middle = start, next = free, shares(free.size(), one_), before, after;
  for (std::size_t i = 0; i < free.size(); ++i) middle[i] = 0.5 * (start[i] + free[i]);
  for (const Barrier& barrier : barriers_) {
    const Term first = room(barrier, start, zero_), last = room(barrier, free, one_);
    const Terms edge = nearer(barrier, free, last);
    // It is 0 for a barrier at which the noise vanishes.
    const Term variance =
        leaf(graph_, Op::step_length) *
        dot(graph_, loadings(barrier, middle, middle), loadings(barrier, edge, edge)).with(Op::abs);
    Term meets = last.with(Op::less_equal, zero_);
    if (!variance.is_zero()) {
      // An exponential draw that is 0 with its noise, so that a path without noise keeps its
      // course.
      const Term size = leaf(graph_, Op::noise, step.noise_count++).with(Op::abs);
      const Term draw = -(2 * (-size).with(Op::normal_cdf)).with(Op::log);
      meets = meets.with(Op::either, (2 * first * last).with(Op::less, draw * variance));
    }
    meets = meets.with(Op::both, barrier.is_open);
    // The bridge's mean time to the barrier, with Boyd's (1959) form for Mills' ratio.
    const Term way = first + last.with(Op::abs);
    const Term span = (kPi - 1) * way + (way * way + 2 * kPi * variance).with(Op::sqrt);
    const Term share = choose(first, kPi * first / span, zero_);
    Terms end = start;
    for (const int i : barrier.stops) end[i] = start[i] + share * (free[i] - start[i]);
    // Newton's method, and then a push if that leaves the barrier open.
    for (int turn = 0; turn < 3; ++turn) end = nearer(barrier, end, room(barrier, end, share));
    const Terms sides = later(graph_, {barrier.is_open.id, barrier.high.id}, 1, end);
    const Term push = 2 * room(barrier, end, share).with(Op::abs) + 1e-15 * sides[1].with(Op::abs);
    end = nearer(barrier, end, sides[0] * (push + one_.number(1e-300)));
    for (const int i : barrier.stops) {
      const Term is_first = meets.with(Op::both, share.with(Op::less_equal, shares[i]));
      next[i] = choose(barrier.is_open, choose(is_first, end[i], next[i]), resting[i]);
    }
    for (const std::vector<int>& states : {barrier.stops, barrier.turns}) {
      for (const int i : states)
        shares[i] = choose(meets, share.with(Op::min, shares[i]), shares[i]);
    }
    before.push_back(barrier.is_open);
    after.push_back(barrier.is_open - meets);
  }
  std::set<int> turning;
  for (const Barrier& barrier : barriers_)
    turning.insert(barrier.turns.begin(), barrier.turns.end());
  for (const Barrier& barrier : barriers_) {
    for (const int i : barrier.stops) turning.erase(i);
  }
  const Terms closed = gated(step.next, after);
  for (const int i : turning) next[i] = closed[i] + shares[i] * (free[i] - closed[i]);
  step.next = ids_of(gated(ids_of(next), before));
  step.margin = gated({step.margin}, before)[0].id;
  return step;
}

}  // namespace ipf
