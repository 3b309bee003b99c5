#include "model/flow.h"

namespace ipf {

TermMatrix::TermMatrix(Graph& graph, const std::vector<SparseTerms>& rows,
                       const std::vector<int>& group)
    : TermMatrix(graph, static_cast<int>(group.size())) {
  for (int i = 0; i < size_; ++i) {
    for (const auto& [j, entry] : rows[group[i]]) {
      (*this)(i, static_cast<int>(std::lower_bound(group.begin(), group.end(), j) -
                                  group.begin())) = entry;
    }
  }
}

std::vector<SparseTerms> TermMatrix::sparse(const Term factor) const {
  std::vector<SparseTerms> rows(size_);
  for (int k = 0; k < size_ * size_; ++k) {
    if (!entries_[k].is_zero()) rows[k % size_][k / size_] = factor * entries_[k];
  }
  return rows;
}

TermMatrix cholesky_root(const TermMatrix& covariance) {
  const Term zero = covariance(0, 0).number(0), one = zero.number(1);
  TermMatrix root = zero * covariance;
  for (int j = 0; j < root.rows(); ++j) {
    Term scale = zero;
    for (int i = j; i < root.rows(); ++i) {
      Term left = covariance(i, j);
      for (int k = 0; k < j; ++k) left = left - root(i, k) * root(j, k);
      if (i == j && !left.is_zero()) {
        const Term remains = (kNoVariance * covariance(j, j)).with(Op::less, left);
        scale = choose(remains, one / left.with(Op::sqrt), zero);
      }
      root(i, j) = scale * left;
    }
  }
  return root;
}

Flow<TermMatrix> cayley_flow(const TermMatrix& linear, const TermMatrix& spread,
                             const Term length) {
  const int size = linear.rows();
  const Elimination system(*length.graph, linear.sparse(-0.5 * length));
  TermMatrix inverse = linear;
  for (int j = 0; j < size; ++j) {
    Terms unit(size, length.number(0));
    unit[j] = length.number(1);
    unit = system.solve(unit);
    for (int i = 0; i < size; ++i) inverse(i, j) = unit[i];
  }
  const TermMatrix level = length * inverse;
  return {product(linear, level), level, length.number(0.5) * level,
          product(product(level, spread), inverse.transpose())};
}

}  // namespace ipf
