#include "expr/derivative.h"

#include <algorithm>
#include <limits>
#include <stdexcept>

#include "expr/term.h"

namespace ipf {
namespace {

Term chain(const Term a, const Term b) { return a.with(Op::chain, b); }

// A tail probability has no closed derivative in a shape, so that is a difference of fourth order.
Term by_difference(Graph& graph, const Node& node, const int which) {
  constexpr double kShare = 2e-3;  // of the shape, or of its root if that is less
  const Term shape{&graph, node.operand(which)};
  const Term step = kShare * shape.with(Op::min, shape.with(Op::sqrt));
  const auto at = [&](const double steps) {
    const NodeId moved = (shape + steps * step).id;
    return Term{&graph, graph.make(node.op, which == 0 ? moved : node.a,
                                   which == 1 ? moved : node.b, node.c)};
  };
  return (8 * (at(1) - at(-1)) - (at(2) - at(-2))) / (12 * step);
}

// A density over a tail probability, from their logarithms. It is 0 outside the support.
Term hazard(const Term inside, const Term log_density, const Term log_tail) {
  return choose(inside, (log_density - log_tail).with(Op::exp), log_tail.number(0));
}

// The derivative of the node y = op(a, b, c) in the operand numbered `which`.
Term partial(Graph& graph, const NodeId id, const int which) {
  const Node node = graph[id];
  const Term y{&graph, id}, a{&graph, node.a}, b{&graph, node.b}, c{&graph, node.c};
  const Term zero = y.number(0), one = y.number(1);
  const bool second = which == 1;
  // A root has no slope at 0, where an amount that starts empty stands. As at a kink, 0 serves.
  const auto unless_pole = [&](const Term slope) {
    const Term has_pole = node.op == Op::sqrt ? one : b.with(Op::less, one);
    return choose(has_pole, choose(a, slope, zero), slope);
  };
  const auto log_normal = [&] { return -0.5 * (a * a + y.number(kLogTwoPi)); };
  const auto gamma_hazard = [&] {
    return hazard(zero.with(Op::less, b), (a - one) * b.with(Op::log) - b - a.with(Op::lgamma), y);
  };
  const auto log_beta = [](const Term first, const Term last) {
    return first.with(Op::lgamma) + last.with(Op::lgamma) - (first + last).with(Op::lgamma);
  };
  // A quantile's slope in its score is a ratio of densities. No method needs that in a shape.
  const auto stretch = [&](const Term log_density) {
    return which == 0 ? (log_normal() - log_density).with(Op::exp) : y.number(kNaN);
  };
  const auto beta_hazard = [&] {
    return hazard(zero.with(Op::less, c * (one - c)),
                  (a - one) * c.with(Op::log) + (b - one) * (-c).with(Op::log1p) - log_beta(a, b),
                  y);
  };
  // clang-format off
  switch (node.op) {
    case Op::add: return one;
    case Op::sub: return second ? -one : one;
    case Op::neg: return -one;
    case Op::mul:
    case Op::chain: return second ? a : b;
    case Op::div: return second ? -(y / b) : one / b;
    case Op::pow: return second ? chain(y, a.with(Op::log)) : chain(b, unless_pole(a.with(Op::pow, b - one)));
    case Op::modulo: return second ? -a.with(Op::quotient, b) : one;
    case Op::atan2: return (second ? -a : b) / (a * a + b * b);
    case Op::abs: return zero.with(Op::less, a) - a.with(Op::less, zero);
    case Op::sqrt: return unless_pole(y.number(0.5) / y);
    case Op::exp: return y;
    case Op::log: return one / a;
    case Op::log1p: return one / (one + a);
    case Op::expm1: return a.with(Op::exp);
    case Op::plogis: return y * (-a).with(Op::plogis);
    case Op::normal_cdf: return log_normal().with(Op::exp);
    case Op::log_normal_cdf: return (log_normal() - y).with(Op::exp);
    case Op::log_gamma_below: return second ? gamma_hazard() : by_difference(graph, node, which);
    case Op::log_gamma_above: return second ? -gamma_hazard() : by_difference(graph, node, which);
    case Op::log_beta_below: return which == 2 ? beta_hazard() : by_difference(graph, node, which);
    case Op::log_gamma_quantile: return stretch(b * y - y.with(Op::exp) - b.with(Op::lgamma));
    case Op::logit_beta_quantile:
      return stretch(b * y.with(Op::plogis).with(Op::log) + c * (-y).with(Op::plogis).with(Op::log) - log_beta(b, c));
    case Op::sin: return a.with(Op::cos);
    case Op::cos: return -a.with(Op::sin);
    case Op::tan: return one + y * y;
    case Op::asin: return one / (one - a * a).with(Op::sqrt);
    case Op::acos: return -one / (one - a * a).with(Op::sqrt);
    case Op::atan: return one / (one + a * a);
    case Op::sinh: return a.with(Op::cosh);
    case Op::cosh: return a.with(Op::sinh);
    case Op::tanh: return one - y * y;
    case Op::asinh: return one / (a * a + one).with(Op::sqrt);
    case Op::acosh: return one / (a * a - one).with(Op::sqrt);
    case Op::atanh: return one / (one - a * a);
    case Op::lgamma: return a.with(Op::digamma);
    case Op::digamma: return a.with(Op::trigamma);
    case Op::trigamma: return a.with(Op::tetragamma);
    // At a tie the first argument is the one selected.
    case Op::min: return second ? b.with(Op::less, a) : a.with(Op::less_equal, b);
    case Op::max: return second ? a.with(Op::less, b) : b.with(Op::less_equal, a);
    case Op::copy:
    case Op::floor:
    case Op::nearest:
    case Op::poisson_quantile:
    case Op::binomial_quantile:
    case Op::quotient:
    case Op::missing:
    case Op::less:
    case Op::less_equal:
    case Op::equal:
    case Op::both:
    case Op::either: return zero;
    default: throw std::logic_error("an operation has no rule for its derivative");
  }
  // clang-format on
}

struct Entry {
  int input;
  NodeId node;
};
using SparseGradient = std::vector<Entry>;

// Applies `join` to the two derivatives for each input that either depends on.
template <class Join>
SparseGradient merge(const SparseGradient& x, const SparseGradient& y, const Join& join) {
  constexpr int kEnd = std::numeric_limits<int>::max();
  SparseGradient merged;
  auto i = x.begin(), j = y.begin();
  while (i != x.end() || j != y.end()) {
    const int next_x = i == x.end() ? kEnd : i->input, next_y = j == y.end() ? kEnd : j->input;
    const NodeId dx = next_x <= next_y ? (i++)->node : Graph::kZero;
    const NodeId dy = next_y <= next_x ? (j++)->node : Graph::kZero;
    const NodeId joined = join(dx, dy);
    if (joined != Graph::kZero) merged.push_back({std::min(next_x, next_y), joined});
  }
  return merged;
}

// A function may read any state.
SparseGradient call_gradient(Graph& graph, const Call call) {
  SparseGradient entries;
  if (call.order() >= graph.call_order) return entries;
  for (int j = 0; j < graph.call_states; ++j) {
    entries.push_back(
        {j, graph.call({call.output, std::max(call.first, j), std::min(call.first, j)})});
  }
  return entries;
}

// Every product is an Op::chain, so a branch that is not selected contributes exactly 0.
SparseGradient chain_rule(Graph& graph, const NodeId id, const std::vector<SparseGradient>& known) {
  const Node node = graph[id];
  if (node.op == Op::select) {
    return merge(known[node.b], known[node.c], [&](const NodeId yes, const NodeId no) {
      return yes == no ? yes : graph.make(Op::select, node.a, yes, no);
    });
  }
  SparseGradient sum;
  for (int i = 0; i < arity(node.op); ++i) {
    if (known[node.operand(i)].empty()) continue;
    const Term slope = partial(graph, id, i);
    sum = merge(sum, known[node.operand(i)], [&](const NodeId so_far, const NodeId own) {
      return (Term{&graph, so_far} + chain(slope, {&graph, own})).id;
    });
  }
  return sum;
}

// Forward accumulation. `seed` gives the derivatives of a leaf from those in single inputs.
template <class Seed>
std::optional<SparseNodes> forward(Graph& graph, const NodeIds& outputs, const Op kind,
                                   const double most_nodes, const Seed& seed) {
  std::vector<SparseGradient> known(graph.size());
  for (const NodeId id : graph.needed_by(outputs)) {
    if (!graph.depends_on(id, kind)) continue;
    const Node node = graph[id];
    known[id] = node.op == kind       ? seed({{node.index(), Graph::kOne}})
                : node.op == Op::call ? seed(call_gradient(graph, node.call()))
                                      : chain_rule(graph, id, known);
    if (graph.size() > most_nodes) return std::nullopt;
  }
  SparseNodes result;
  for (int i = 0; i < static_cast<int>(outputs.size()); ++i) {
    for (const Entry& entry : known[outputs[i]]) {
      result.positions.push_back({i, entry.input});
      result.nodes.push_back(entry.node);
    }
  }
  return result;
}

}  // namespace

std::optional<SparseNodes> jacobian_within(Graph& graph, const NodeIds& outputs, const Op kind,
                                           const double most_nodes) {
  return forward(graph, outputs, kind, most_nodes, [](SparseGradient own) { return own; });
}

SparseNodes jacobian(Graph& graph, const NodeIds& outputs, const Op kind) {
  return *jacobian_within(graph, outputs, kind, kInf);
}

NodeIds directional_derivatives(Graph& graph, const NodeIds& outputs, const Op kind) {
  const SparseNodes sparse = *forward(graph, outputs, kind, kInf, [&](const SparseGradient& own) {
    NodeIds terms;
    for (const auto [input, slope] : own) {
      terms.push_back(graph.make(Op::chain, slope, graph.input(Op::tangent, input)));
    }
    return SparseGradient{{0, graph.sum(terms)}};
  });
  NodeIds dense(outputs.size(), Graph::kZero);
  for (std::size_t k = 0; k < sparse.nodes.size(); ++k) {
    dense[sparse.positions[k].row] = sparse.nodes[k];
  }
  return dense;
}

NodeIds gradient(Graph& graph, const NodeId output, const Op kind, const int count) {
  NodeIds adjoints(graph.size(), Graph::kZero), result(count, Graph::kZero);
  const auto gain = [&](NodeId& total, const Term term) {
    total = (Term{&graph, total} + term).id;
  };
  const NodeIds order = graph.needed_by({output});
  adjoints[output] = Graph::kOne;
  for (auto id = order.rbegin(); id != order.rend(); ++id) {
    const Node node = graph[*id];
    const Term own{&graph, adjoints[*id]};
    if (own.id == Graph::kZero || !graph.depends_on(*id, kind)) continue;
    if (node.op == kind) {
      gain(result.at(node.index()), own);
    } else if (node.op == Op::call) {
      for (const auto [input, slope] : call_gradient(graph, node.call())) {
        gain(result.at(input), chain(own, {&graph, slope}));
      }
    } else if (node.op == Op::select) {
      gain(adjoints[node.b], {&graph, graph.make(Op::select, node.a, own.id, Graph::kZero)});
      gain(adjoints[node.c], {&graph, graph.make(Op::select, node.a, Graph::kZero, own.id)});
    } else {
      for (int i = 0; i < arity(node.op); ++i) {
        if (!graph.depends_on(node.operand(i), kind)) continue;
        gain(adjoints[node.operand(i)], chain(own, partial(graph, *id, i)));
      }
    }
  }
  return result;
}

bool any_depends(const Graph& graph, const NodeIds& nodes, const Kinds kinds) {
  return std::any_of(nodes.begin(), nodes.end(),
                     [&](const NodeId id) { return graph.depends_on(id, kinds); });
}

bool is_discontinuous(const Graph& graph, const NodeIds& nodes) {
  const NodeIds needed = graph.needed_by(nodes);
  return std::any_of(needed.begin(), needed.end(), [&](const NodeId id) {
    const Op op = graph[id].op;
    if (op == Op::select) return graph.varies(graph[id].a);
    return graph.varies(id) && (op == Op::floor || op == Op::nearest || op == Op::modulo ||
                                op == Op::quotient || (op >= Op::less && op <= Op::either));
  });
}

}  // namespace ipf
