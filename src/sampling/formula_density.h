// F is a node of a graph whose states are the variables. Its derivatives are exact.
#pragma once

#include "expr/sparse.h"
#include "sampling/density.h"

namespace ipf {

class FormulaDensity final : public Density {
 public:
  FormulaDensity(Graph graph, NodeId node, const Bindings& bindings, Vector start);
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
  LaneMatrix points_, values_;
};

}  // namespace ipf
