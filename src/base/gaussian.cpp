#include "base/gaussian.h"

#include <cmath>

namespace ipf {
namespace {

using Eigen::Index;

// Turns two columns so that the second's leading entry `b` becomes 0. Returns the first's new one.
double rotate(const double a, const double b, double* first, double* second, const Index length) {
  const double square = a * a + b * b;
  const double size = std::isnormal(square) ? std::sqrt(square) : std::hypot(a, b);
  const double cosine = a / size, sine = b / size;
  for (Index i = 0; i < length; ++i) {
    const double x = first[i], y = second[i];
    first[i] = cosine * x + sine * y;
    second[i] = cosine * y - sine * x;
  }
  return size;
}

}  // namespace

void absorb_column(MatrixView lower, double* column) {
  poll_after(lower.size());
  for (Index j = 0; j < lower.cols(); ++j) {
    if (column[j] == 0) continue;
    double* own = lower.col(j).data();
    own[j] = rotate(own[j], column[j], own + j + 1, column + j + 1, lower.rows() - j - 1);
  }
}

Matrix compress(Matrix columns) {
  if (columns.cols() > columns.rows()) {
    Matrix lower = Matrix::Zero(columns.rows(), columns.rows());
    for (Index j = 0; j < columns.cols(); ++j) absorb_column(view(lower), columns.col(j).data());
    columns.swap(lower);
  }
  Index kept = 0;
  for (Index j = 0; j < columns.cols(); ++j) {
    if (!columns.col(j).isZero(0)) columns.col(kept++) = columns.col(j);
  }
  columns.conservativeResize(Eigen::NoChange, kept);
  return columns;
}

Matrix beside(const Matrix& left, const Matrix& right) {
  Matrix both(left.rows(), left.cols() + right.cols());
  both.leftCols(left.cols()) = left;
  both.rightCols(right.cols()) = right;
  return both;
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
    poll_after(covariance.size());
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
  return ((x - mean).array().square() <= sds * sds * variances() + rounding).all();
}

// Rotates the columns of [sd, slope' root; 0, root] until the first row has one entry left.
double Gaussian::narrow(const double* slope, double sd, Vector& gain) {
  gain.setZero(mean.size());
  for (Index j = 0; j < root.cols(); ++j) {
    const double loading = root.col(j).dot(ConstVectorView(slope, mean.size()));
    if (loading != 0) sd = rotate(sd, loading, gain.data(), root.col(j).data(), mean.size());
  }
  return sd;
}

void Gaussian::merge(const Gaussian& other, const double share) {
  const Vector apart = other.mean - mean;
  root = compress(beside(beside(std::sqrt(1 - share) * root, std::sqrt(share) * other.root),
                         std::sqrt(share * (1 - share)) * apart));
  mean += share * apart;
  pivots.clear();
}

}  // namespace ipf
