// Gaussians, held by a root of their covariance. A root keeps its digits while the sds differ by up
// to 1e16, where the covariance itself would lose them all at 1e8 (Bierman 1977).
#pragma once

#include <utility>
#include <vector>

#include "base/dense.h"

namespace ipf {

// L L' += v v', by plane rotations. L is lower triangular, and may be singular. v is spoilt.
void absorb_column(MatrixView lower, double* column);

// A root of columns columns' that has no more columns than rows, and none of zeros.
Matrix compress(Matrix columns);

// The columns of both, side by side.
Matrix beside(const Matrix& left, const Matrix& right);

// x = mean + root z, with z standard normal.
struct Gaussian {
  Gaussian() = default;
  explicit Gaussian(Vector point) : mean(std::move(point)), root(mean.size(), 0) {}

  // The root has as many columns as the covariance has rank. A negative part is dropped.
  Gaussian(Vector centre, Matrix covariance);

  int rank() const { return static_cast<int>(root.cols()); }
  Eigen::ArrayXd variances() const { return root.rowwise().squaredNorm(); }

  // The z that gives x, or that comes close if none does.
  Vector coordinates(const Vector& x) const;

  // Whether each component of x lies within so many standard deviations of the mean.
  bool is_near(const Vector& x, double sds) const;

  // Narrows the root by a datum on slope . x, whose error has this sd. Returns the sd of its
  // forecast. The mean is to move by `gain` for each such sd by which the datum is higher.
  double narrow(const double* slope, double sd, Vector& gain);

  // Becomes the Gaussian with the moments of a mixture in which `other` has this share.
  void merge(const Gaussian& other, double share);

  Vector mean;
  Matrix root;
  std::vector<int> pivots;  // of a root made from a covariance: those rows form a lower triangle
};

}  // namespace ipf
