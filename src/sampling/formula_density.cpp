#include "sampling/formula_density.h"

#include "base/kernels.h"

namespace ipf {

FormulaDensity::Tapes::Tapes(Graph& graph, const NodeId node, const int size)
    : value(graph, {node}) {
  NodeIds outputs = gradient(graph, node, Op::state, size);
  hessian = SparseTape(graph, outputs);
  outputs.push_back(node);
  gradient_and_value = Tape(graph, outputs);
}

FormulaDensity::FormulaDensity(Graph graph, const NodeId node, const Bindings& bindings,
                               Vector start)
    : Density(std::move(start)),
      tapes_(graph, node, size()),
      value_(tapes_.value, bindings),
      gradient_and_value_(tapes_.gradient_and_value, bindings),
      hessian_(tapes_.hessian, bindings),
      outputs_(size() + 1),
      points_(size()),
      values_(2) {}

double FormulaDensity::evaluate(const Vector& x) {
  double result = 0;
  value_.point(x.data(), nullptr, &result);
  return result;
}

Objective::Tangent FormulaDensity::tangent(const Vector& x, const Vector& direction, double) {
  gradient_and_value_.point(x.data(), nullptr, outputs_.data());
  double slope = 0;
  for (int i = 0; i < size(); ++i) slope += direction[i] == 0 ? 0 : direction[i] * outputs_[i];
  return {or_infinite(outputs_[size()]), slope};
}

void FormulaDensity::scan(const Vector& origin, const Vector& direction, const double* at,
                          double* out, const int count) {
  for (int first = 0; first < count; first += kBlockSize) {
    const int lanes = std::min(kBlockSize, count - first);
    std::copy_n(at + first, lanes, values_[1]);
    for (int i = 0; i < size(); ++i) {
      kernels().combine(points_[i], nullptr, origin[i], &direction[i], values_[1], 1, 1,
                        padded(lanes));
    }
    value_.block(points_.data(), nullptr, values_[0], lanes);
    std::transform(values_[0], values_[0] + lanes, out + first, or_infinite);
    Workers::poll_current();
  }
}

void FormulaDensity::expand(const Vector& x, double, Vector& gradient, Matrix& hessian) {
  gradient_and_value_.point(x.data(), nullptr, outputs_.data());
  gradient = outputs_.head(size());
  hessian.setZero(size(), size());
  hessian_.evaluate({}, x.data());
  hessian_.for_each([&](const int i, const int j, const double h) { hessian(i, j) = h; });
}

}  // namespace ipf
