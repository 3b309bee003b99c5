// An expression graph that simplifies as it is built: constants fold and equal terms are shared.
#pragma once

#include <cstdint>
#include <memory>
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

class Graph {
 public:
  static constexpr NodeId kZero = 0, kOne = 1;

  Graph();

  NodeId constant(double value);
  NodeId input(Op kind, int index);
  NodeId call(Call what);
  NodeId make(Op op, NodeId a, NodeId b = kZero, NodeId c = kZero);
  NodeId sum(NodeIds terms);

  // Copies in nodes that refer to one another by position, with each parameter replaced by its
  // value. Returns their ids here.
  NodeIds insert(const std::vector<Node>& nodes, const std::vector<double>& params);

  int size() const { return static_cast<int>(nodes_.size()); }
  const Node& operator[](const NodeId id) const { return nodes_[id]; }
  bool is_constant(const NodeId id) const { return nodes_[id].op == Op::constant; }
  bool depends_on(const NodeId id, const Op kind) const { return (inputs_[id] & flag(kind)) != 0; }
  // Whether it can differ between particles.
  bool varies(const NodeId id) const { return (inputs_[id] & ~flag(Op::shared)) != 0; }

  // The nodes that `roots` need, themselves included, in an order of evaluation.
  NodeIds needed_by(const NodeIds& roots) const;

  std::shared_ptr<Functions> functions;  // null unless there are calls
  int call_order = 2;                    // their derivatives of a higher order are taken as 0

 private:
  struct Hash {
    std::size_t operator()(const Node& node) const;
  };
  struct Same {
    bool operator()(const Node& x, const Node& y) const;
  };
  static constexpr NodeId kNone = -1;
  static constexpr unsigned flag(const Op kind) { return 1U << static_cast<unsigned>(kind); }

  NodeId intern(const Node& node, unsigned inputs);
  NodeId simplify(Op op, NodeId a, NodeId b, NodeId c);
  NodeId simplify_product(Op op, NodeId a, NodeId b);
  NodeId simplify_power(NodeId base, double exponent);

  std::vector<Node> nodes_;
  std::vector<unsigned> inputs_;
  std::unordered_map<Node, NodeId, Hash, Same> known_;
};

}  // namespace ipf
