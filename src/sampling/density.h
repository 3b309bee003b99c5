// The objectives of implicit_sample(): an F of a few variables, with a dense Hessian.
#pragma once

#include "sampling/objective.h"

namespace ipf {

class Density : public Objective {
 public:
  explicit Density(Vector start) : start_(std::move(start)) {}

  // F as it was written, which may be NaN.
  virtual double evaluate(const Vector& x) = 0;
  virtual Vector evaluate_all(const Matrix& points);

  int size() const final { return static_cast<int>(start_.size()); }
  void start(Vector& x) const final { x = start_; }
  double value(const Vector& x) final { return or_infinite(evaluate(x)); }
  Vector values(const Matrix& points) final;
  // Even when this fails it leaves a positive definite stand-in for the Hessian.
  bool minimise(Vector& x) final;
  void stretch(Vector& v) final { solve_upper(const_view(lower_), v.data()); }
  double log_stretch() const final { return -log_determinant(const_view(lower_)); }
  double trace() final { return hessian_.trace(); }
  bool curvature_exceeds(double bound) final;

 protected:
  virtual void expand(const Vector& x, double value, Vector& gradient, Matrix& hessian) = 0;
  // May move x downhill for less than Newton's method takes.
  virtual void approach(Vector& /*x*/, double& /*value*/) {}
  bool search(Vector& x, double& value, const Vector& step, double least_decrease);

 private:
  bool factor();
  bool leave_saddle(Vector& x, double& value);

  Vector start_, gradient_;
  Matrix hessian_, lower_;
};

}  // namespace ipf
