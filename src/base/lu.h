// Gaussian elimination with row exchanges, for square matrices that are not symmetric.
#pragma once

#include "base/dense.h"

namespace ipf {

struct Determinant {
  void multiply(const Determinant& other) {
    log_size += other.log_size;
    sign *= other.sign;
  }

  double log_size = 0;
  int sign = 1;  // 0 if the matrix is singular or not finite
};

// For the matrix [a b] with `a` square: replaces b with a^-1 b, spoils a, and returns det a.
Determinant eliminate(MatrixView augmented);

}  // namespace ipf
