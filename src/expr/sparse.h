// A sparse matrix whose entries a tape computes, and its products with dense ones.
#pragma once

#include <cstddef>
#include <vector>

#include "base/dense.h"
#include "base/kernels.h"
#include "expr/derivative.h"
#include "expr/runner.h"

namespace ipf {

// A tape that computes the entries of a sparse matrix.
struct SparseTape {
  SparseTape() = default;

  // Its outputs are the entries.
  SparseTape(const Graph& graph, const SparseNodes& entries);

  // The Jacobian of `outputs` in the states. For a deep formula the entries would take a node for
  // each pair of a node and a state. The outputs are then derivatives along one direction instead,
  // and the lanes take the directions. Columns that share no row share a direction, their colour
  // (Curtis, Powell and Reid 1974).
  SparseTape(Graph& graph, const NodeIds& outputs);

  // A rectangle of entries that follow one another, row by row, from the entry `first` on.
  struct Patch {
    int first, top, left, height, width;
  };

  Tape tape;
  std::vector<Position> positions;
  std::vector<Patch> patches;
  std::vector<int> colours;  // of each column; empty if the outputs are the entries
  Kinds inputs = 0;          // which of the state and the noise the entries depend on
};

class SparseMatrix {
 public:
  SparseMatrix(const SparseTape& source, const Bindings& bindings)
      : runner_(source.tape, bindings), source_(&source), values_(source.positions.size()) {}

  void evaluate(const Inputs& inputs, const double* state, const double* noise = nullptr,
                const double* adjoint = nullptr) {
    if (!source_->colours.empty()) return evaluate_by_colour(inputs, state, noise, adjoint);
    runner_.share(inputs);
    runner_.point(state, noise, values_.data(), adjoint);
  }

  // In the order of the tape's positions.
  const std::vector<double>& values() const { return values_; }

  // Calls visit(row, column, value) for each entry that is not zero.
  template <class Visit>
  void for_each(const Visit& visit) const {
    for (std::size_t k = 0; k < values_.size(); ++k) {
      const Position at = source_->positions[k];
      if (values_[k] != 0) visit(at.row, at.column, values_[k]);
    }
  }

  // With S for this matrix: out += a S, out += a S', and out += S' x.
  void add_right_product(const double* a, const int rows, double* out) const {
    if (rows > kMaxWidth) return add_by_patches(a, rows, false, out);
    for_each([&](const int i, const int j, const double s) { add_column(out, j, s, a, i, rows); });
  }
  void add_right_transposed(const double* a, const int rows, double* out) const {
    if (rows > kMaxWidth) return add_by_patches(a, rows, true, out);
    for_each([&](const int i, const int j, const double s) { add_column(out, i, s, a, j, rows); });
  }
  void add_transposed_product(const double* x, double* out) const {
    for_each([&](const int i, const int j, const double s) { out[j] += s * x[i]; });
  }

 private:
  void evaluate_by_colour(Inputs inputs, const double* state, const double* noise,
                          const double* adjoint);

  static void add_column(double* out, const std::ptrdiff_t to, const double factor, const double* a,
                         const std::ptrdiff_t from, const int rows) {
    for (int i = 0; i < rows; ++i) out[to * rows + i] += factor * a[from * rows + i];
  }
  void add_by_patches(const double* a, int rows, bool is_transposed, double* out) const;

  Runner runner_;
  const SparseTape* source_;
  std::vector<double> values_;
  LaneMatrix directions_, slopes_;
};

}  // namespace ipf
