// F is a function that can only be called. Its derivatives are central differences.
#pragma once

#include "sampling/density.h"

namespace ipf {

class FunctionDensity final : public Density {
 public:
  using Function = std::function<double(const Vector&)>;

  FunctionDensity(Function function, Vector start, std::function<void()> poll)
      : Density(std::move(start), std::move(poll)), function_(std::move(function)) {}

  double evaluate(const Vector& x) override { return function_(x); }
  Tangent tangent(const Vector& x, const Vector& direction, double step) override;
  void scan(const Vector& origin, const Vector& direction, const double* at, double* out,
            int count) override;

 private:
  void expand(const Vector& x, double value, Vector& gradient, Matrix& hessian) override;
  void difference(const Vector& x, double centre, int axis, double& slope, double& curvature);

  Function function_;
  Vector steps_, point_;
};

}  // namespace ipf
