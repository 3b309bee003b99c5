#include "model/linear_part.h"

#include <map>

#include "expr/term.h"

namespace ipf {
namespace {

// steady + the sum of slopes[i] x[i] + rest. `moving` is the last two together.
struct Expansion {
  Term steady, rest, moving;
  std::map<int, Term> slopes{};
};

template <class Change>
Expansion changed(Expansion parts, const Change& change) {
  for (Term* part : {&parts.steady, &parts.rest, &parts.moving}) *part = change(*part);
  for (auto& [state, slope] : parts.slopes) slope = change(slope);
  return parts;
}

Expansion times(const Expansion& parts, const Term factor) {
  if (factor.is_zero()) return {factor, factor, factor};
  return changed(parts, [&](const Term part) { return part * factor; });
}

Expansion plus(Expansion a, const Expansion& b) {
  for (const auto& [state, slope] : b.slopes) {
    const auto [place, added] = a.slopes.try_emplace(state, slope);
    if (!added) place->second = place->second + slope;
  }
  return {a.steady + b.steady, a.rest + b.rest, a.moving + b.moving, std::move(a.slopes)};
}

Expansion product_of(const Expansion& a, Expansion b) {
  const Term both = a.moving * b.moving, factor = b.steady, zero = factor.number(0);
  b.steady = zero;
  return plus(plus(times(a, factor), times(b, a.steady)), {zero, both, both});
}

}  // namespace

std::vector<bool> find_steady(const Graph& graph, const Dynamics& dynamics, const bool may_change) {
  std::vector<bool> steady(graph.size());
  for (const NodeId effect : dynamics.effects) steady[effect] = true;
  for (NodeId id = 0; id < graph.size(); ++id) {
    const Node& node = graph[id];
    steady[id] = steady[id] || !graph.depends_on(id, may_change ? kOfParticle : ~only(Op::param)) ||
                 (arity(node.op) > 0 && steady[node.a] && steady[node.b] && steady[node.c]);
  }
  return steady;
}

SplitDrift split_drift(Graph& graph, const NodeIds& drifts, const std::vector<bool>& steady) {
  std::map<NodeId, Expansion> known;
  for (const NodeId id : graph.needed_by(drifts)) {
    const Node node = graph[id];
    const Term whole{&graph, id}, zero = whole.number(0), one = whole.number(1);
    const auto expand = [&]() -> Expansion {
      if (steady[id]) return {whole, zero, zero};
      if (node.op == Op::state) return {zero, zero, whole, {{node.index(), one}}};
      if (node.op == Op::neg) return times(known[node.a], -one);
      if (node.op == Op::add) return plus(known[node.a], known[node.b]);
      if (node.op == Op::sub) return plus(known[node.a], times(known[node.b], -one));
      if (node.op == Op::mul) return product_of(known[node.a], known[node.b]);
      if (node.op == Op::div && steady[node.b])
        return times(known[node.a], one / Term{&graph, node.b});
      if (node.op == Op::select && steady[node.a]) {
        const Term test{&graph, node.a};
        return plus(
            changed(known[node.b], [&](const Term part) { return choose(test, part, zero); }),
            changed(known[node.c], [&](const Term part) { return choose(test, zero, part); }));
      }
      return {zero, whole, whole};
    };
    known[id] = expand();
  }
  SplitDrift split;
  for (const NodeId drift : drifts) {
    const Expansion& parts = known[drift];
    for (const auto& [state, slope] : parts.slopes) {
      if (slope.is_zero()) continue;
      split.linear.positions.push_back({static_cast<int>(split.rest.size()), state});
      split.linear.nodes.push_back(slope.id);
    }
    split.is_linear = split.is_linear && parts.rest.is_zero();
    split.rest.push_back((parts.steady + parts.rest).id);
  }
  return split;
}

}  // namespace ipf
