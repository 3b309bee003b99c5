// An expression graph that simplifies as it is built: constants fold and equal terms are shared.
#pragma once

#include <cstdint>
#include <functional>
#include <unordered_map>
#include <vector>

#include "base/op.h"
#include "expr/functions.h"

namespace ipf {

// Operands precede their node, so the ids are in an order of evaluation.
using NodeId = int;
using NodeIds = std::vector<NodeId>;

struct Node {
  Op op;
  NodeId a = 0, b = 0, c = 0;
  double value = 0;  // of a constant, or the index of an input

  Call call() const { return {index(), a - 1, b - 1}; }
  int index() const { return static_cast<int>(value); }
  NodeId operand(const int i) const { return i == 0 ? a : i == 1 ? b : c; }
};

// A set of kinds of leaf.
using Kinds = unsigned;
constexpr Kinds only(const Op kind) { return 1U << static_cast<unsigned>(kind); }
inline constexpr Kinds kOfParticle = only(Op::state) | only(Op::noise) | only(Op::adjoint);
inline constexpr Kinds kOfCovariates =
    only(Op::covariate) | only(Op::covariate_midway) | only(Op::covariate_after);

class Graph {
 public:
  static constexpr NodeId kZero = 0, kOne = 1;

  Graph();

  NodeId constant(double value);
  NodeId input(Op kind, int index);
  NodeId call(Call what);
  NodeId make(Op op, NodeId a, NodeId b = kZero, NodeId c = kZero);
  NodeId sum(NodeIds terms);

  // Copies in nodes that refer to one another by position. Returns their ids here.
  NodeIds insert(const std::vector<Node>& nodes);

  // `roots` with each leaf replaced by what `replace` gives for it.
  NodeIds substitute(const NodeIds& roots, const std::function<NodeId(NodeId leaf)>& replace);

  // The values of nodes that depend on the parameters alone, and NaN for any other.
  std::vector<double> evaluate(const NodeIds& roots, const std::vector<double>& params) const;

  int size() const { return static_cast<int>(nodes_.size()); }
  const Node& operator[](const NodeId id) const { return nodes_[id]; }
  bool is_constant(const NodeId id) const { return nodes_[id].op == Op::constant; }
  bool depends_on(const NodeId id, const Kinds kinds) const { return (inputs_[id] & kinds) != 0; }
  bool depends_on(const NodeId id, const Op kind) const { return depends_on(id, only(kind)); }
  // Whether it can differ between particles.
  bool varies(const NodeId id) const { return depends_on(id, kOfParticle); }

  // The nodes that `roots` need, themselves included, in an order of evaluation.
  NodeIds needed_by(const NodeIds& roots) const;

  int call_states = 0;  // how many states a call may read; 0 unless there are calls
  int call_order = 2;   // their derivatives of a higher order are taken as 0

 private:
  struct Hash {
    std::size_t operator()(const Node& node) const;
  };
  struct Same {
    bool operator()(const Node& x, const Node& y) const;
  };
  static constexpr NodeId kNone = -1;

  NodeId intern(const Node& node, Kinds inputs);
  NodeId simplify(Op op, NodeId a, NodeId b, NodeId c);
  NodeId simplify_product(Op op, NodeId a, NodeId b);
  NodeId simplify_power(NodeId base, double exponent);

  std::vector<Node> nodes_;
  std::vector<Kinds> inputs_;
  std::unordered_map<Node, NodeId, Hash, Same> known_;
};

}  // namespace ipf
