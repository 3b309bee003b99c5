#include "proposals/sparse/pattern.h"

#include <algorithm>
#include <utility>

namespace ipf {

Pattern::Pattern(const int row_count, const int column_count,
                 const std::vector<Position>& positions)
    : columns(column_count) {
  std::vector<std::vector<int>> lists(row_count);
  for (const auto [i, j] : positions) lists[i].push_back(j);
  for (std::vector<int>& list : lists) {
    std::sort(list.begin(), list.end());
    indices.insert(indices.end(), list.begin(), std::unique(list.begin(), list.end()));
    starts.push_back(static_cast<int>(indices.size()));
  }
}

int Pattern::longest_row() const {
  int longest = 0;
  for (int i = 0; i < rows(); ++i) longest = std::max(longest, starts[i + 1] - starts[i]);
  return longest;
}

std::vector<Position> Pattern::positions() const {
  std::vector<Position> all;
  for (int i = 0; i < rows(); ++i) {
    for (int k = starts[i]; k < starts[i + 1]; ++k) all.push_back({i, indices[k]});
  }
  return all;
}

int Pattern::find(const int i, const int j) const {
  const auto end = indices.begin() + starts[i + 1];
  const auto found = std::lower_bound(indices.begin() + starts[i], end, j);
  return found != end && *found == j ? static_cast<int>(found - indices.begin()) : -1;
}

Pattern Pattern::transposed() const { return {columns, rows(), flipped(positions())}; }

Pattern Pattern::times(const Pattern& right) const {
  std::vector<Position> all;
  std::vector<int> last_row(right.columns, -1);
  for (const auto [i, middle] : positions()) {
    for (int k = right.starts[middle]; k < right.starts[middle + 1]; ++k) {
      if (std::exchange(last_row[right.indices[k]], i) != i) all.push_back({i, right.indices[k]});
    }
  }
  return {rows(), right.columns, all};
}

Pattern Pattern::below_diagonal() const {
  std::vector<Position> kept;
  for (const Position at : positions()) {
    if (at.column < at.row) kept.push_back(at);
  }
  return {rows(), columns, kept};
}

Rearranged::Rearranged(const int row_count, const int column_count,
                       const std::vector<Position>& positions)
    : Pattern(row_count, column_count, positions), origins(size()) {
  int origin = 0;
  for (const auto [i, j] : positions) origins[find(i, j)] = origin++;
}

std::vector<Position> flipped(std::vector<Position> positions) {
  for (Position& at : positions) std::swap(at.row, at.column);
  return positions;
}

}  // namespace ipf
