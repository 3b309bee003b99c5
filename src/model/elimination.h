// Solves a square system of nodes by Gaussian elimination, which keeps its zeros. There are no
// exchanges of rows, so it is for matrices such as I - h J, whose pivots stay well above 0.
#pragma once

#include <map>
#include <vector>

#include "expr/derivative.h"
#include "expr/term.h"

namespace ipf {

using SparseTerms = std::map<int, Term>;

// The `count` rows of a matrix.
std::vector<SparseTerms> sparse_rows(Graph& graph, const SparseNodes& matrix, std::size_t count);
// Those of the Jacobian.
inline std::vector<SparseTerms> slopes_of(Graph& graph, const NodeIds& nodes, const Op kind) {
  return sparse_rows(graph, jacobian(graph, nodes, kind), nodes.size());
}

Term dot(Graph& graph, const SparseTerms& a, const SparseTerms& b);

class Elimination {
 public:
  // Of a matrix with these rows, plus `shift` times the identity.
  Elimination(Graph& graph, std::vector<SparseTerms> rows, double shift = 1);

  Terms solve(Terms right) const;

  Term inverse_pivot(const int i) const { return rows_[i].at(i); }

 private:
  std::vector<SparseTerms> rows_;  // L below the diagonal, U above it, and the pivots' reciprocals
};

}  // namespace ipf
