// Dense linear algebra on Eigen's matrices. The work that is cubic in their size goes through the
// vector kernels.
#pragma once

#include <utility>
#include <vector>

#include "base/eigen.h"
#include "base/workers.h"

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

// For each turn of a loop that takes about `work` multiplications. Only those of large matrices are
// long enough to keep an interrupt waiting.
inline void poll_after(const Eigen::Index work) {
  constexpr Eigen::Index kLongTurn = 1 << 16;
  if (work > kLongTurn) Workers::poll_current();
}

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

}  // namespace ipf
