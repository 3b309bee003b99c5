// A sparse matrix whose entries a tape computes, and its products with dense ones.
#pragma once

#include <cstddef>
#include <vector>

#include "base/dense.h"
#include "base/kernels.h"
#include "expr/derivative.h"
#include "expr/runner.h"

namespace ipf {

// A tape whose outputs are the entries of a sparse matrix.
struct SparseTape {
  SparseTape() = default;
  SparseTape(const Graph& graph, const SparseNodes& entries)
      : tape(graph, entries.nodes), positions(entries.positions) {}
  Tape tape;
  std::vector<Position> positions;
};

class SparseMatrix {
 public:
  explicit SparseMatrix(const SparseTape& source)
      : runner_(source.tape), positions_(&source.positions), values_(source.positions.size()) {}

  void evaluate(const double* shared, const double* state, const double* noise = nullptr,
                const double* adjoint = nullptr) {
    runner_.share(shared);
    runner_.point(state, noise, values_.data(), adjoint);
  }

  // Calls visit(row, column, value) for each entry that is not zero.
  template <class Visit>
  void for_each(const Visit& visit) const {
    for (std::size_t k = 0; k < values_.size(); ++k) {
      if (values_[k] != 0) visit((*positions_)[k].row, (*positions_)[k].column, values_[k]);
    }
  }

  // With S for this matrix: out += a S, out += a S', and out += S' x.
  void add_right_product(const double* a, const int rows, double* out) const {
    for_each([&](const int i, const int j, const double s) { add_column(out, j, s, a, i, rows); });
  }
  void add_right_transposed(const double* a, const int rows, double* out) const {
    for_each([&](const int i, const int j, const double s) { add_column(out, i, s, a, j, rows); });
  }
  void add_transposed_product(const double* x, double* out) const {
    for_each([&](const int i, const int j, const double s) { out[j] += s * x[i]; });
  }

 private:
  static void add_column(double* out, const std::ptrdiff_t to, const double factor, const double* a,
                         const std::ptrdiff_t from, const int rows) {
    out += to * rows;
    a += from * rows;
    if (rows > 8) {
      kernels().multiply_add({out, 0, a, 0, &factor, 0, 0, rows, 1, 1, 1});
    } else {
      for (int i = 0; i < rows; ++i) out[i] += factor * a[i];
    }
  }

  Runner runner_;
  const std::vector<Position>* positions_;
  std::vector<double> values_;
};

}  // namespace ipf
