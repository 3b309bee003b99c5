// F is a function that can only be called. Its derivatives are differences, of its gradient if that
// is given.
#pragma once

#include <functional>

#include "sampling/density.h"

namespace ipf {

class FunctionDensity final : public Density {
 public:
  using Function = std::function<Vector(const Matrix& points)>;  // a column for each
  using Gradient = std::function<Vector(const Vector&)>;         // it may be empty

  FunctionDensity(Function function, Gradient gradient, Vector start)
      : Density(std::move(start)), function_(std::move(function)), gradient_(std::move(gradient)) {}

  double evaluate(const Vector& x) override { return function_(x)[0]; }
  Vector evaluate_all(const Matrix& points) override { return function_(points); }
  Tangent tangent(const Vector& x, const Vector& direction, double step) override;
  void scan(const Vector& origin, const Vector& direction, const double* at, double* out,
            int count) override;

 private:
  void expand(const Vector& x, double value, Vector& gradient, Matrix& hessian) override;
  void approach(Vector& x, double& value) override;
  Vector difference(const Vector& x, double centre, Vector& curvatures);
  Vector slopes(const Vector& x);
  Matrix differenced_hessian(const Vector& x, double centre, Vector& gradient);

  Function function_;
  Gradient gradient_;
  Vector steps_;
  // The last Hessian that was positive definite, if there are many variables.
  struct {
    Vector at, steps;
    Matrix hessian, lower;
  } last_;
};

}  // namespace ipf
