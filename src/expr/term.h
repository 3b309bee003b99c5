// A node with arithmetic, so that code which builds formulas reads like them.
#pragma once

#include "expr/graph.h"

namespace ipf {

struct Term {
  Term with(const Op op) const { return {graph, graph->make(op, id)}; }
  Term with(const Op op, const Term b) const { return {graph, graph->make(op, id, b.id)}; }
  Term with(const Op op, const Term b, const Term c) const {
    return {graph, graph->make(op, id, b.id, c.id)};
  }
  Term number(const double value) const { return {graph, graph->constant(value)}; }
  bool is_zero() const { return id == Graph::kZero; }

  Graph* graph = nullptr;
  NodeId id = Graph::kZero;
};

using Terms = std::vector<Term>;

inline Terms terms_of(Graph& graph, const NodeIds& ids) {
  Terms terms;
  for (const NodeId id : ids) terms.push_back({&graph, id});
  return terms;
}

inline NodeIds ids_of(const Terms& terms) {
  NodeIds ids;
  for (const Term term : terms) ids.push_back(term.id);
  return ids;
}

inline Term leaf(Graph& graph, const Op kind, const int index = 0) {
  return {&graph, graph.input(kind, index)};
}

inline Term operator+(const Term a, const Term b) { return a.with(Op::add, b); }
inline Term operator-(const Term a, const Term b) { return a.with(Op::sub, b); }
inline Term operator/(const Term a, const Term b) { return a.with(Op::div, b); }
inline Term operator-(const Term a) { return a.with(Op::neg); }
// A term that is structurally 0 takes the other factor with it.
inline Term operator*(const Term a, const Term b) {
  return a.is_zero() ? a : b.is_zero() ? b : a.with(Op::mul, b);
}
inline Term operator*(const double a, const Term b) { return b.number(a) * b; }
inline Term choose(const Term test, const Term yes, const Term no) {
  return yes.id == no.id ? yes : test.with(Op::select, yes, no);
}

}  // namespace ipf
