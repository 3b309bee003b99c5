// The eigenvalues and eigenvectors of a symmetric matrix. Eigen's own solver is slow to compile.
#pragma once

#include "base/dense.h"

namespace ipf {

// In no particular order. A matrix that is not finite gives values that are not.
struct Spectrum {
  explicit Spectrum(Matrix symmetric);

  Vector values;
  Matrix vectors;  // a column for each
};

}  // namespace ipf
