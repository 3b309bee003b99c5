#include "methods/ensemble/spectrum.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace ipf {
namespace {

using Eigen::Index;

constexpr double kEpsilon = std::numeric_limits<double>::epsilon();

// Householder's reflections leave the diagonal in `a`, and the entries beside it in `beside`.
// Returns their product.
Matrix make_tridiagonal(Matrix& a, Vector& beside) {
  const Index n = a.rows();
  Vector image(n);
  for (Index k = 0; k + 1 < n; ++k) {
    const Index size = n - k - 1;
    const auto below = [&](const Index j) { return VectorView(&a(k + 1, j), size); };
    VectorView normal = below(k), w(image.data(), size);
    beside[k] = -std::copysign(normal.norm(), normal[0]);
    normal[0] -= beside[k];
    normal *= std::fabs(beside[k]) < kEpsilon * kEpsilon ? 0 : std::sqrt(2.0) / normal.norm();
    for (Index j = 0; j < size; ++j) w[j] = below(k + 1 + j).dot(normal);
    w -= normal * (w.dot(normal) / 2);
    for (Index j = 0; j < size; ++j) below(k + 1 + j) -= normal * w[j] + w * normal[j];
  }
  Matrix basis = Matrix::Identity(n, n);
  for (Index k = n - 2; k >= 0; --k) {
    const VectorView normal(&a(k + 1, k), n - k - 1);
    for (Index j = k + 1; j < n; ++j) {
      VectorView column(&basis(k + 1, j), n - k - 1);
      column -= normal * column.dot(normal);
    }
  }
  return basis;
}

// One implicit QR step with Wilkinson's shift, on the rows from `first` to `last`.
void chase_bulge(Vector& diagonal, Vector& beside, Matrix& basis, const Index first,
                 const Index last) {
  const double half = (diagonal[last - 1] - diagonal[last]) / 2,
               square = beside[last - 1] * beside[last - 1];
  const double shift =
      diagonal[last] - square / (half + std::copysign(std::sqrt(half * half + square), half));
  double kept = diagonal[first] - shift, bulge = beside[first];
  for (Index k = first; k < last && bulge * bulge > 0; ++k) {
    const double length = std::sqrt(kept * kept + bulge * bulge), c = kept / length,
                 s = bulge / length;
    if (k > first) beside[k - 1] = length;
    const double turn = s * (diagonal[k + 1] - diagonal[k]) + 2 * c * beside[k];
    diagonal[k] += s * turn;
    diagonal[k + 1] -= s * turn;
    kept = beside[k] = c * turn - beside[k];
    bulge = s * beside[k + 1];
    beside[k + 1] *= c;
    double *left = &basis(0, k), *right = &basis(0, k + 1);
    for (Index i = 0; i < basis.rows(); ++i) {
      const double x = left[i], y = right[i];
      left[i] = c * x + s * y;
      right[i] = c * y - s * x;
    }
  }
}

}  // namespace

// With entries of at most 1, no square overflows. An eigenvalue takes about two steps.
Spectrum::Spectrum(Matrix symmetric) {
  constexpr int kMostStepsEach = 30;
  const Index n = symmetric.rows();
  const double scale =
      std::max(symmetric.cwiseAbs().maxCoeff(), std::numeric_limits<double>::min());
  symmetric /= scale;
  Vector beside = Vector::Zero(n);
  vectors = make_tridiagonal(symmetric, beside);
  values = symmetric.diagonal();
  const auto is_coupled = [&](const Index k) {
    const double size = std::fabs(values[k]) + std::fabs(values[k + 1]) + kEpsilon;
    if (!(std::fabs(beside[k]) > kEpsilon * size)) beside[k] = 0;
    return beside[k] != 0;
  };
  for (Index last = n - 1; last > 0; --last) {
    for (int step = 0; step < kMostStepsEach && is_coupled(last - 1); ++step) {
      Index first = last - 1;
      while (first > 0 && is_coupled(first - 1)) --first;
      chase_bulge(values, beside, vectors, first, last);
    }
    beside[last - 1] = 0;
  }
  values *= scale;
}

}  // namespace ipf
