#include "base/dense.h"

#include <algorithm>
#include <cmath>

#include "base/kernels.h"

namespace ipf {
namespace {

using Eigen::Index;

// Up to this size, calling the vector kernel costs more than it saves.
constexpr Index kSmall = 10;
// The columns that a triangular method brings up to date in one product.
constexpr Index kPanel = 4;

// c += scale * a b', a part at a time.
struct Update {
  // In `columns` columns from `left` on and the rows from `top` down, it adds the terms that come
  // from the columns of a and b from `first` to `end`.
  void apply(const Index top, const Index left, const Index columns, const Index first,
             const Index end) const {
    const Index rows = c.rows() - top;
    if (first == end) return;
    poll_after(rows * columns * (end - first));
    if (rows >= kMaxWidth && c.rows() > kSmall) {
      return kernels().multiply_add({&c(top, left), c.rows(), a.data() + top + first * a.rows(),
                                     a.rows(), b.data() + left + first * b.rows(), b.rows(), 1,
                                     static_cast<int>(rows), static_cast<int>(columns),
                                     static_cast<int>(end - first), scale});
    }
    for (Index j = left; j < left + columns; ++j) {
      for (Index k = first; k < end; ++k) {
        const double factor = scale * b(j, k);
        for (Index i = top; i < c.rows(); ++i) c(i, j) += factor * a(i, k);
      }
    }
  }

  // Takes from column j what the columns before it contribute, from the row `top` down.
  void reduce(const Index j, const Index top) const {
    const Index panel = j - j % kPanel;
    if (j == panel) apply(top, j, std::min(kPanel, c.cols() - j), 0, j);
    apply(top, j, 1, panel, j);
  }

  MatrixView& c;
  ConstMatrixView a, b;
  double scale;
};

}  // namespace

bool cholesky(MatrixView a) {
  const Update update{a, const_view(a), const_view(a), -1};
  for (Index j = 0; j < a.cols(); ++j) {
    update.reduce(j, j);
    if (!(a(j, j) > 0 && a(j, j) < kInf)) return false;
    const double pivot = a(j, j) = std::sqrt(a(j, j));
    a.col(j).tail(a.rows() - j - 1) *= 1 / pivot;
  }
  return true;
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
  const Update update{a, const_view(a), lower, -1};
  for (Index j = 0; j < a.cols(); ++j) {
    update.reduce(j, 0);
    a.col(j) *= 1 / lower(j, j);
  }
}

void add_outer(MatrixView symmetric, const ConstMatrixView a, const double sign) {
  const Update update{symmetric, a, a, sign};
  for (Index j = 0; j < a.rows(); j += kPanel) {
    update.apply(j, j, std::min(kPanel, a.rows() - j), 0, a.cols());
  }
  for (Index j = 0; j < a.rows(); ++j) {
    for (Index i = j + 1; i < a.rows(); ++i) symmetric(j, i) = symmetric(i, j);
  }
}

Matrix product(const Matrix& a, const Matrix& b) {
  if (a.rows() < kMaxWidth || a.cols() == 0) return a.lazyProduct(b);
  Matrix c = Matrix::Zero(a.rows(), b.cols());
  constexpr Index kBand = 240;  // columns, a whole number of the kernels' tiles
  for (Index j = 0; j < c.cols(); j += kBand) {
    const Index columns = std::min(kBand, c.cols() - j);
    poll_after(a.size() * columns);
    kernels().multiply_add({&c(0, j), c.rows(), a.data(), a.rows(), b.col(j).data(), 1, b.rows(),
                            static_cast<int>(c.rows()), static_cast<int>(columns),
                            static_cast<int>(a.cols()), 1});
  }
  return c;
}

Matrix sandwich(const Matrix& inner, const Matrix& outer) {
  if (inner.size() == 1 && outer.size() == 1) return inner * (outer(0, 0) * outer(0, 0));
  return product(outer.transpose(), product(inner, outer));
}

}  // namespace ipf
