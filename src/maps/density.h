// The objectives of implicit_sample(): an F of a few variables, with a dense Hessian.
#pragma once

#include <functional>

#include "linalg/sparse.h"
#include "maps/objective.h"

namespace ipf {

class Density : public Objective {
 public:
  // `poll` is called now and then, and may throw.
  Density(Vector start, std::function<void()> poll)
      : start_(std::move(start)), poll_(std::move(poll)) {}

  // F as it was written, which may be NaN.
  virtual double evaluate(const Vector& x) = 0;

  int size() const final { return static_cast<int>(start_.size()); }
  void start(Vector& x) const final { x = start_; }
  double value(const Vector& x) final;
  // Even when this fails it leaves a positive definite stand-in for the Hessian.
  bool minimise(Vector& x) final;
  void stretch(Vector& v) final { solve_upper(const_view(lower_), v.data()); }
  double log_stretch() const final { return -log_determinant(const_view(lower_)); }
  double trace() final { return hessian_.trace(); }
  bool curvature_exceeds(double bound) final;

 protected:
  virtual void expand(const Vector& x, double value, Vector& gradient, Matrix& hessian) = 0;
  void count_work(int evaluations);

 private:
  bool factor();
  bool search(Vector& x, double& value, const Vector& step, double least_fall);
  bool leave_saddle(Vector& x, double& value);

  Vector start_, gradient_;
  Matrix hessian_, lower_;
  std::function<void()> poll_;
  int work_ = 0;
};

// F is a node of a graph whose states are the variables. Its derivatives are exact.
class FormulaDensity final : public Density {
 public:
  FormulaDensity(Graph graph, NodeId node, Vector start, std::function<void()> poll);
  FormulaDensity(const FormulaDensity&) = delete;
  FormulaDensity& operator=(const FormulaDensity&) = delete;

  double evaluate(const Vector& x) override;
  Tangent tangent(const Vector& x, const Vector& direction, double step) override;
  void scan(const Vector& origin, const Vector& direction, const double* at, double* out,
            int count) override;

 private:
  struct Tapes {
    Tapes(Graph& graph, NodeId node, int size);

    Tape value, gradient_and_value;
    SparseTape hessian;
  };

  void expand(const Vector& x, double value, Vector& gradient, Matrix& hessian) override;

  const Tapes tapes_;
  Runner value_, gradient_and_value_;
  SparseMatrix hessian_;
  Vector outputs_;
  Rows points_, values_;
};

// F is a function that can only be called. Its derivatives are central differences.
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
  void difference(const Vector& x, double centre, int axis, double& slope, double& bend);

  Function function_;
  Vector steps_, point_;
};

}  // namespace ipf
