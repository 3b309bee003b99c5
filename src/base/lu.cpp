#include "base/lu.h"

#include <cmath>

namespace ipf {

Determinant eliminate(MatrixView augmented) {
  using Eigen::Index;
  const Index size = augmented.rows();
  Determinant determinant;
  for (Index k = 0; k < size; ++k) {
    Index largest = k;
    for (Index i = k + 1; i < size; ++i) {
      if (std::fabs(augmented(i, k)) > std::fabs(augmented(largest, k))) largest = i;
    }
    if (largest != k) augmented.row(k).swap(augmented.row(largest));
    const double pivot = augmented(k, k);
    if (pivot == 0 || !std::isfinite(pivot)) return {0, 0};
    determinant.multiply({std::log(std::fabs(pivot)), (pivot < 0) == (largest != k) ? 1 : -1});
    for (Index j = k + 1; j < augmented.cols(); ++j) {
      const double factor = augmented(k, j) / pivot;
      for (Index i = 0; i < size; ++i) augmented(i, j) -= augmented(i, k) * factor;
      augmented(k, j) = factor;
    }
  }
  return determinant;
}

}  // namespace ipf
