// Dense linear algebra on Eigen's matrices. The work that is cubic in their size goes through the
// vector kernels.
#pragma once

#include <utility>
#include <vector>

#include "base/eigen.h"

namespace ipf {

using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;
using MatrixView = Eigen::Map<Matrix>;
using VectorView = Eigen::Map<Vector>;
using ConstMatrixView = Eigen::Map<const Matrix>;
using ConstVectorView = Eigen::Map<const Vector>;

inline MatrixView view(Matrix& a) { return {a.data(), a.rows(), a.cols()}; }
inline ConstMatrixView const_view(const Matrix& a) { return {a.data(), a.rows(), a.cols()}; }
inline ConstMatrixView const_view(const MatrixView& a) { return {a.data(), a.rows(), a.cols()}; }

// Replaces the lower triangle of `a` with L, where L L' = a, and spoils the upper. False unless `a`
// is positive definite.
bool cholesky(MatrixView a);
double log_determinant(ConstMatrixView lower);

// x <- L^-1 x, and x <- L^-T x.
void solve_lower(ConstMatrixView lower, double* x);
void solve_upper(ConstMatrixView lower, double* x);
// x <- (L L')^-1 x.
inline void solve_both(const ConstMatrixView lower, double* x) {
  solve_lower(lower, x);
  solve_upper(lower, x);
}
// a <- a L^-T.
void solve_on_right(ConstMatrixView lower, MatrixView a);

// symmetric += sign * a a'.
void add_outer(MatrixView symmetric, ConstMatrixView a, double sign);
Matrix product(const Matrix& a, const Matrix& b);
// outer' inner outer.
Matrix sandwich(const Matrix& inner, const Matrix& outer);

// x = mean + root z, with z standard normal. `root` has as many columns as the covariance has rank.
struct Gaussian {
  Gaussian() = default;
  explicit Gaussian(Vector point) : mean(std::move(point)), root(mean.size(), 0) {}
  Gaussian(Vector centre, Matrix covariance);

  int rank() const { return static_cast<int>(root.cols()); }
  // The z that gives x, or that comes close if none does.
  Vector coordinates(const Vector& x) const;
  // Whether each component of x lies within so many standard deviations of the mean.
  bool is_near(const Vector& x, double sds) const;

  Vector mean;
  Matrix root;
  std::vector<int> pivots;  // of a root made from a covariance: those rows form a lower triangle
};

}  // namespace ipf
