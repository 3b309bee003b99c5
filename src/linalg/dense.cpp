#include "linalg/dense.h"

#include <cmath>

namespace ipf {
namespace {

using Eigen::Index;

// Up to this size, setting up Eigen's blocked routines costs more than the arithmetic.
constexpr Index kSmall = 10;

bool small_cholesky(MatrixView a) {
  for (Index j = 0; j < a.cols(); ++j) {
    for (Index k = 0; k < j; ++k) {
      for (Index i = j; i < a.rows(); ++i) a(i, j) -= a(i, k) * a(j, k);
    }
    if (!(a(j, j) > 0)) return false;
    const double pivot = a(j, j) = std::sqrt(a(j, j));
    for (Index i = j + 1; i < a.rows(); ++i) a(i, j) /= pivot;
  }
  return true;
}

bool large_cholesky(MatrixView a) {
  return Eigen::LLT<Eigen::Ref<Matrix>>(a).info() == Eigen::Success;
}

}  // namespace

bool cholesky(MatrixView a) {
  return (a.rows() <= kSmall ? small_cholesky(a) : large_cholesky(a)) &&
         std::isfinite(a.diagonal().sum());
}

double log_determinant(const ConstMatrixView lower) {
  double sum = 0, pending = 1;  // logarithms are slow, so factors are gathered first
  for (Index i = 0; i < lower.rows(); ++i) {
    pending *= lower(i, i);
    if (pending > 1e100 || pending < 1e-100) {
      sum += std::log(pending);
      pending = 1;
    }
  }
  return sum + std::log(pending);
}

void solve_lower(const ConstMatrixView lower, double* x) {
  for (Index j = 0; j < lower.cols(); ++j) {
    const double value = x[j] /= lower(j, j);
    for (Index i = j + 1; i < lower.rows(); ++i) x[i] -= lower(i, j) * value;
  }
}

void solve_upper(const ConstMatrixView lower, double* x) {
  for (Index j = lower.cols() - 1; j >= 0; --j) {
    double value = x[j];
    for (Index i = j + 1; i < lower.rows(); ++i) value -= lower(i, j) * x[i];
    x[j] = value / lower(j, j);
  }
}

void solve_on_right(const ConstMatrixView lower, MatrixView a) {
  if (lower.rows() > kSmall) {
    lower.transpose().triangularView<Eigen::Upper>().solveInPlace<Eigen::OnTheRight>(a);
    return;
  }
  for (Index j = 0; j < a.cols(); ++j) {
    for (Index i = 0; i < a.rows(); ++i) {
      double value = a(i, j);
      for (Index k = 0; k < j; ++k) value -= a(i, k) * lower(j, k);
      a(i, j) = value / lower(j, j);
    }
  }
}

void add_outer(MatrixView symmetric, const ConstMatrixView a, const double sign) {
  const bool large = a.rows() > kSmall && a.cols() > 0;
  if (large) symmetric.selfadjointView<Eigen::Lower>().rankUpdate(a, sign);
  for (Index j = 0; j < a.rows(); ++j) {
    for (Index i = j; i < a.rows(); ++i) {
      double value = symmetric(i, j);
      for (Index k = 0; !large && k < a.cols(); ++k) value += sign * a(i, k) * a(j, k);
      symmetric(j, i) = symmetric(i, j) = value;
    }
  }
}

Matrix product(const Matrix& a, const Matrix& b) { return a * b; }

Matrix sandwich(const Matrix& inner, const Matrix& outer) {
  if (inner.size() == 1 && outer.size() == 1) return inner * (outer(0, 0) * outer(0, 0));
  return product(outer.transpose(), product(inner, outer));
}

// Cholesky with pivots, chosen by the share of each variance that is still unexplained, so that
// the rank does not depend on the states' units. Eigen's LDLT pivots on size and gives no rank.
Gaussian::Gaussian(Vector centre, Matrix covariance)
    : mean(std::move(centre)), root(mean.size(), mean.size()) {
  constexpr double kNegligibleShare = 1e-11;
  const Vector variance = covariance.diagonal();
  for (Index column = 0; column < mean.size(); ++column) {
    Index pivot = -1;
    double largest = kNegligibleShare;
    for (Index i = 0; i < mean.size(); ++i) {
      if (variance[i] > 0 && covariance(i, i) > largest * variance[i]) {
        largest = covariance(i, i) / variance[i];
        pivot = i;
      }
    }
    if (pivot < 0) break;
    root.col(column) = covariance.col(pivot) / std::sqrt(covariance(pivot, pivot));
    for (Index j = 0; j < mean.size(); ++j) covariance.col(j) -= root.col(column) * root(j, column);
    pivots.push_back(static_cast<int>(pivot));
  }
  root.conservativeResize(Eigen::NoChange, static_cast<Index>(pivots.size()));
}

// Least squares in units of each state's spread, with a slight ridge.
Vector Gaussian::coordinates(const Vector& x) const {
  const Eigen::ArrayXd spread = root.rowwise().norm();
  const Vector scale = (spread > 0).select(1 / spread, 0);
  const Matrix scaled = (scale.asDiagonal() * root).transpose();
  Matrix normal = 1e-8 * Matrix::Identity(rank(), rank());
  add_outer(view(normal), const_view(scaled), 1);
  if (!cholesky(view(normal))) return Vector::Zero(rank());
  Vector z = scaled.lazyProduct(scale.cwiseProduct(x - mean));
  solve_both(const_view(normal), z.data());
  return z;
}

bool Gaussian::is_near(const Vector& x, const double sds) const {
  const auto rounding = 1e-20 * mean.array().square();
  return ((x - mean).array().square() <=
          sds * sds * root.rowwise().squaredNorm().array() + rounding)
      .all();
}

}  // namespace ipf
