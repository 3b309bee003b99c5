#include "expr/graph.h"

#include <algorithm>
#include <cstring>

namespace ipf {
namespace {

std::uint64_t bits_of(const double value) {
  std::uint64_t bits;
  std::memcpy(&bits, &value, sizeof bits);
  return bits;
}

}  // namespace

std::size_t Graph::Hash::operator()(const Node& node) const {
  std::uint64_t hash = bits_of(node.value);
  for (const int part : {static_cast<int>(node.op), node.a, node.b, node.c}) {
    hash = (hash ^ (hash >> 32) ^ static_cast<std::uint64_t>(part)) * 0x9E3779B97F4A7C15ULL;
  }
  return static_cast<std::size_t>(hash);
}

bool Graph::Same::operator()(const Node& x, const Node& y) const {
  return x.op == y.op && x.a == y.a && x.b == y.b && x.c == y.c &&
         bits_of(x.value) == bits_of(y.value);
}

Graph::Graph() {
  constant(0);
  constant(1);
}

NodeId Graph::intern(const Node& node, const Kinds inputs) {
  const auto [place, added] = known_.try_emplace(node, size());
  if (added) {
    nodes_.push_back(node);
    inputs_.push_back(inputs);
  }
  return place->second;
}

NodeId Graph::constant(const double value) {
  return intern({Op::constant, kZero, kZero, kZero, value == 0 ? 0 : value}, 0);
}

NodeId Graph::input(const Op kind, const int index) {
  if (kind == Op::call) return call({index});
  return intern({kind, kZero, kZero, kZero, static_cast<double>(index)},
                only(kind == Op::shared_call || kind == Op::step_start ? Op::time : kind));
}

NodeId Graph::call(const Call what) {
  return intern(
      {Op::call, what.first + 1, what.second + 1, kZero, static_cast<double>(what.output)},
      only(Op::state));
}

NodeId Graph::make(const Op op, NodeId a, NodeId b, const NodeId c) {
  if (is_constant(a) && is_constant(b) && is_constant(c)) {
    return constant(apply(op, nodes_[a].value, nodes_[b].value, nodes_[c].value));
  }
  const bool commutes = op == Op::add || op == Op::mul || op == Op::chain;
  if (commutes && (is_constant(b) || (!is_constant(a) && b < a))) std::swap(a, b);
  const NodeId simpler = simplify(op, a, b, c);
  if (simpler != kNone) return simpler;
  return intern({op, a, b, c}, inputs_[a] | inputs_[b] | inputs_[c]);
}

// No rule may turn a NaN into a number, or a particle would leave a function's domain unnoticed.
NodeId Graph::simplify(const Op op, const NodeId a, const NodeId b, const NodeId c) {
  switch (op) {
    case Op::add:
      return a == kZero ? b : kNone;
    case Op::sub:
      return b == kZero ? a : a == kZero ? make(Op::neg, b) : kNone;
    case Op::neg:
      return nodes_[a].op == Op::neg ? nodes_[a].a : kNone;
    case Op::log:
      return nodes_[a].op == Op::exp ? nodes_[a].a : kNone;
    case Op::mul:
    case Op::chain:
      return simplify_product(op, a, b);
    case Op::div:
      if (!is_constant(b) || !std::isnormal(1 / nodes_[b].value)) return kNone;
      // Only exact reciprocals, so that a comparison such as x / 10 == 0.3 keeps R's answer.
      return (bits_of(nodes_[b].value) << 12) == 0 ? make(Op::mul, constant(1 / nodes_[b].value), a)
                                                   : kNone;
    case Op::pow:
      return is_constant(b) ? simplify_power(a, nodes_[b].value) : kNone;
    case Op::select:
      if (!is_constant(a)) return kNone;
      return std::isnan(nodes_[a].value) ? a : a == kZero ? c : b;
    default:
      return kNone;
  }
}

// A constant factor is always `a`.
NodeId Graph::simplify_product(const Op op, const NodeId a, const NodeId b) {
  if (a == kOne) return b;
  if (op == Op::mul || !is_constant(a)) return kNone;
  if (a == kZero) return kZero;
  return std::isfinite(nodes_[a].value) ? make(Op::mul, a, b) : kNone;
}

NodeId Graph::simplify_power(const NodeId base, const double exponent) {
  constexpr double kLongestProduct = 16;
  if (exponent == 0) return kOne;
  if (exponent == 1) return base;
  if (exponent == 0.5) return make(Op::sqrt, base);
  if (exponent != std::floor(exponent) || std::fabs(exponent) > kLongestProduct) return kNone;
  if (exponent < 0) return make(Op::div, kOne, simplify_power(base, -exponent));
  const double half = std::floor(exponent / 2);
  return make(Op::mul, simplify_power(base, half), simplify_power(base, exponent - half));
}

// In pairs, so that the gradients of the partial sums stay short.
NodeId Graph::sum(NodeIds terms) {
  if (terms.empty()) return kZero;
  for (std::size_t gap = 1; gap < terms.size(); gap *= 2) {
    for (std::size_t i = 0; i + gap < terms.size(); i += 2 * gap) {
      terms[i] = make(Op::add, terms[i], terms[i + gap]);
    }
  }
  return terms.front();
}

NodeIds Graph::insert(const std::vector<Node>& nodes) {
  NodeIds ids;
  ids.reserve(nodes.size());
  nodes_.reserve(nodes_.size() + nodes.size());
  inputs_.reserve(nodes_.capacity());
  known_.reserve(nodes_.capacity());
  for (const Node& node : nodes) {
    const int operands = arity(node.op);
    if (operands > 0) {
      ids.push_back(make(node.op, ids.at(node.a), operands > 1 ? ids.at(node.b) : kZero,
                         operands > 2 ? ids.at(node.c) : kZero));
    } else if (node.op == Op::constant) {
      ids.push_back(constant(node.value));
    } else {
      ids.push_back(input(node.op, node.index()));
    }
  }
  return ids;
}

NodeIds Graph::substitute(const NodeIds& roots, const std::function<NodeId(NodeId)>& replace) {
  NodeIds image(nodes_.size(), kZero);
  for (const NodeId id : needed_by(roots)) {
    const Node node = nodes_[id];
    image[id] = arity(node.op) == 0 ? replace(id)
                                    : make(node.op, image[node.a], image[node.b], image[node.c]);
  }
  NodeIds result;
  for (const NodeId root : roots) result.push_back(image[root]);
  return result;
}

std::vector<double> Graph::evaluate(const NodeIds& roots, const std::vector<double>& params) const {
  std::vector<double> values(nodes_.size()), result;
  for (const NodeId id : needed_by(roots)) {
    const Node& node = nodes_[id];
    if (depends_on(id, ~only(Op::param))) {
      values[id] = kNaN;
    } else if (arity(node.op) > 0) {
      values[id] = apply(node.op, values[node.a], values[node.b], values[node.c]);
    } else {
      values[id] = node.op == Op::param ? params.at(node.index()) : node.value;
    }
  }
  for (const NodeId root : roots) result.push_back(values[root]);
  return result;
}

NodeIds Graph::needed_by(const NodeIds& roots) const {
  std::vector<bool> needed(nodes_.size());
  for (const NodeId root : roots) needed[root] = true;
  NodeIds order;
  for (NodeId id = size() - 1; id >= 0; --id) {
    if (!needed[id]) continue;
    order.push_back(id);
    for (int i = 0; i < arity(nodes_[id].op); ++i) needed[nodes_[id].operand(i)] = true;
  }
  std::reverse(order.begin(), order.end());
  return order;
}

}  // namespace ipf
