#include "model/flow.h"

#include "model/elimination.h"

namespace ipf {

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
  std::vector<SparseTerms> rows(size);
  for (int k = 0; k < size * size; ++k) {
    const Term entry = linear(k % size, k / size);
    if (!entry.is_zero()) rows[k % size][k / size] = -0.5 * length * entry;
  }
  const Elimination system(*length.graph, rows);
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
