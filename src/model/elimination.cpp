#include "model/elimination.h"

#include <utility>

namespace ipf {

std::vector<SparseTerms> sparse_rows(Graph& graph, const SparseNodes& matrix,
                                     const std::size_t count) {
  std::vector<SparseTerms> rows(count);
  for (std::size_t k = 0; k < matrix.nodes.size(); ++k) {
    rows[matrix.positions[k].row][matrix.positions[k].column] = {&graph, matrix.nodes[k]};
  }
  return rows;
}

Term dot(Graph& graph, const SparseTerms& a, const SparseTerms& b) {
  Term sum{&graph};
  for (const auto& [j, entry] : a) {
    if (b.count(j) > 0) sum = sum + entry * b.at(j);
  }
  return sum;
}

Elimination::Elimination(Graph& graph, std::vector<SparseTerms> rows, const double shift)
    : rows_(std::move(rows)) {
  const Term zero{&graph}, one = zero.number(1);
  for (int i = 0; i < static_cast<int>(rows_.size()); ++i) {
    SparseTerms& row = rows_[i];
    Term& pivot = row.try_emplace(i, zero).first->second;
    pivot = zero.number(shift) + pivot;
    for (auto below = row.begin(); below->first < i; ++below) {
      const SparseTerms& earlier = rows_[below->first];
      below->second = below->second * earlier.at(below->first);
      for (auto above = earlier.upper_bound(below->first); above != earlier.end(); ++above) {
        Term& entry = row.try_emplace(above->first, zero).first->second;
        entry = entry - below->second * above->second;
      }
    }
    pivot = one / pivot;
  }
}

Terms Elimination::solve(Terms right) const {
  const auto size = static_cast<int>(rows_.size());
  for (int i = 0; i < size; ++i) {
    for (const auto& [j, entry] : rows_[i]) {
      if (j < i) right[i] = right[i] - entry * right[j];
    }
  }
  for (int i = size - 1; i >= 0; --i) {
    for (const auto& [j, entry] : rows_[i]) {
      if (j > i) right[i] = right[i] - entry * right[j];
    }
    right[i] = right[i] * rows_[i].at(i);
  }
  return right;
}

}  // namespace ipf
