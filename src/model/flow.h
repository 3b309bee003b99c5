// What dx = (L x + N) dt + G dw makes of its parts over one step of length h, by scaling and
// squaring. It is written once, for numbers and for nodes of a graph.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "base/dense.h"
#include "expr/term.h"

namespace ipf {

// Just the arithmetic that flow_of() needs.
struct TermMatrix {
  TermMatrix(Graph& graph, const int size) : size_(size), entries_(size * size, Term{&graph}) {}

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

// Enough for L h to leave only rounding error.
inline int halvings_for(const Matrix& linear_step) {
  return std::clamp(std::ilogb(1 + linear_step.cwiseAbs().rowwise().sum().maxCoeff()), 0, 60) + 10;
}

// Taylor's series serve for h / 2^halvings. `spread` is G G'.
template <class Square, class Number>
Flow<Square> flow_of(const Square& linear, const Square& spread, const Square& identity,
                     const Number length, const Number one, const int halvings) {
  constexpr int kTerms = 4;
  const Number part = std::ldexp(1.0, -halvings) * length;
  const Square small = part * linear;
  Square level = identity, ramp = identity, covariance = spread;
  for (int k = kTerms; k > 1; --k) {
    level = identity + (1.0 / k * one) * product(small, level);
    ramp = identity + (1.0 / (k + 1) * one) * product(small, ramp);
    const Square pushed = (1.0 / k * one) * product(small, covariance);
    covariance = spread + pushed + Square(pushed.transpose());
  }
  Flow<Square> flow{product(small, level), part * level, (0.5 * part) * ramp, part * covariance};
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

}  // namespace ipf
