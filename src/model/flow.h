// What dx = (L x + N) dt + G dw makes of its parts over one step of length h, by scaling and
// squaring. It is written once, for numbers and for nodes of a graph.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "base/dense.h"
#include "model/elimination.h"

namespace ipf {

// Just the arithmetic that doubled() needs.
struct TermMatrix {
  TermMatrix(Graph& graph, const int size) : size_(size), entries_(size * size, Term{&graph}) {}
  // The part of a matrix that links a sorted `group`, whose rows have no entries outside it.
  TermMatrix(Graph& graph, const std::vector<SparseTerms>& rows, const std::vector<int>& group);
  std::vector<SparseTerms> sparse(Term factor) const;  // the rows of its product with that

  int rows() const { return size_; }
  Term& operator()(const int i, const int j) { return entries_[i + j * size_]; }
  Term operator()(const int i, const int j) const { return entries_[i + j * size_]; }

  template <class Entry>
  TermMatrix filled(const Entry& entry) const {
    TermMatrix result = *this;
    for (int j = 0; j < size_; ++j) {
      for (int i = 0; i < size_; ++i) result(i, j) = entry(i, j);
    }
    return result;
  }
  TermMatrix transpose() const {
    return filled([&](const int i, const int j) { return (*this)(j, i); });
  }
  TermMatrix operator+(const TermMatrix& b) const {
    return filled([&](const int i, const int j) { return (*this)(i, j) + b(i, j); });
  }
  friend TermMatrix operator*(const Term factor, const TermMatrix& a) {
    return a.filled([&](const int i, const int j) { return factor * a(i, j); });
  }
  friend TermMatrix product(const TermMatrix& a, const TermMatrix& b) {
    return a.filled([&](const int i, const int j) {
      Term sum = a(0, 0).number(0);
      for (int k = 0; k < a.size_; ++k) sum = sum + a(i, k) * b(k, j);
      return sum;
    });
  }

 private:
  int size_;
  std::vector<Term> entries_;
};

// With E(s) = exp(L (h - s)), and integrals over the step:
template <class Square>
struct Flow {
  Square change;      // E(0) - I, which keeps its digits where L h is small
  Square level;       // of E(s), which multiplies a constant N
  Square ramp;        // of E(s) s / h, which multiplies N's change over the step
  Square covariance;  // of E(s) G G' E(s)'
};

// A share of a variance that is taken for rounding error.
inline constexpr double kNoVariance = 1e-12;

// A Cholesky factor, with a column of zeros wherever no variance is left.
TermMatrix cholesky_root(const TermMatrix& covariance);

// With E(s) = (I - L s / 2)^-1 (I + L s / 2), which is bounded and has the right stationary law at
// any rate. So the flow is right until |L s| nears the number of such parts in a step.
Flow<TermMatrix> cayley_flow(const TermMatrix& linear, const TermMatrix& spread, Term length);

// The flow over 2^halvings times as long.
template <class Square, class Number>
Flow<Square> doubled(Flow<Square> flow, const Square& identity, const Number one,
                     const int halvings) {
  for (int k = 0; k < halvings; ++k) {
    const Square twice = (2.0 * one) * identity + flow.change, move = identity + flow.change;
    flow.ramp = (0.5 * one) * Square(product(twice, flow.ramp) + flow.level);
    flow.level = product(twice, flow.level);
    flow.covariance =
        flow.covariance + product(product(move, flow.covariance), Square(move.transpose()));
    flow.change = product(twice, flow.change);
  }
  return flow;
}

// Taylor's series serve for a part so short that they leave only rounding error. `spread` is G G'.
inline Flow<Matrix> flow_of(const Matrix& linear, const Matrix& spread, const double length) {
  constexpr int kTerms = 4;
  const double norm = length * linear.cwiseAbs().rowwise().sum().maxCoeff();
  const int halvings = std::clamp(std::ilogb(1 + norm), 0, 60) + 10;
  const double part = std::ldexp(length, -halvings);
  const Matrix small = part * linear, identity = Matrix::Identity(linear.rows(), linear.rows());
  Matrix level = identity, ramp = identity, covariance = spread;
  for (int k = kTerms; k > 1; --k) {
    level = identity + product(small, level) / k;
    ramp = identity + product(small, ramp) / (k + 1);
    const Matrix pushed = product(small, covariance) / k;
    covariance = spread + pushed + pushed.transpose();
  }
  return doubled<Matrix>({product(small, level), part * level, part / 2 * ramp, part * covariance},
                         identity, 1.0, halvings);
}

}  // namespace ipf
