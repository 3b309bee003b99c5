// Where a sparse matrix has entries, row by row. Its values are a plain array in the same order.
#pragma once

#include <vector>

#include "base/kernels.h"
#include "expr/derivative.h"

namespace ipf {

struct Pattern {
  Pattern() = default;
  // A position may be given more than once.
  Pattern(int row_count, int column_count, const std::vector<Position>& positions);

  int rows() const { return static_cast<int>(starts.size()) - 1; }
  int size() const { return starts.back(); }
  int longest_row() const;
  std::vector<Position> positions() const;
  // The place of an entry, or -1.
  int find(int i, int j) const;

  Pattern transposed() const;
  Pattern times(const Pattern& right) const;
  Pattern below_diagonal() const;

  // Between row i and a dense vector.
  template <class Number>
  double dot(const int i, const Number* values, const double* dense) const {
    double even = 0, odd = 0;
    int k = starts[i];
    for (; k + 1 < starts[i + 1]; k += 2) {
      even += values[k] * dense[indices[k]];
      odd += values[k + 1] * dense[indices[k + 1]];
    }
    return even + (k < starts[i + 1] ? odd + values[k] * dense[indices[k]] : odd);
  }
  void add_to(const int i, const double* values, const double factor, double* dense) const {
    for (int k = starts[i]; k < starts[i + 1]; ++k) dense[indices[k]] += factor * values[k];
  }
  void clear(const int i, double* dense) const {
    for (int k = starts[i]; k < starts[i + 1]; ++k) dense[indices[k]] = 0;
  }
  void move_from(const int i, double* dense, double* values) const {
    for (int k = starts[i]; k < starts[i + 1]; ++k) values[k] = dense[indices[k]];
    clear(i, dense);
  }

  // out += row i times a block's rows, in each lane. `rows` stands for `indices`.
  void add_lanes(const int i, const float* values, const std::vector<int>& rows,
                 const double* block, double* out, const int lanes) const {
    kernels().add_rows(out, values + starts[i], block, rows.data() + starts[i],
                       starts[i + 1] - starts[i], lanes);
  }

  int columns = 0;
  std::vector<int> starts{0}, indices;  // each row's columns ascend
};

// A pattern whose values come from an array in another order.
struct Rearranged : Pattern {
  Rearranged() = default;
  // `positions` are those of that array, each given once.
  Rearranged(int row_count, int column_count, const std::vector<Position>& positions);

  template <class Number>
  void read(const std::vector<double>& source, const double factor,
            std::vector<Number>& values) const {
    values.resize(origins.size());
    for (std::size_t k = 0; k < origins.size(); ++k) {
      values[k] = static_cast<Number>(factor * source[origins[k]]);
    }
  }

  std::vector<int> origins;
};

std::vector<Position> flipped(std::vector<Position> positions);

}  // namespace ipf
