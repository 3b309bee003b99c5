#include "expr/sparse.h"

#include <algorithm>
#include <iterator>

namespace ipf {
namespace {

using Indices = std::vector<int>;

Kinds inputs_of(const Graph& graph, const NodeIds& nodes) {
  Kinds kinds = 0;
  for (const Op kind : {Op::state, Op::noise}) {
    if (any_depends(graph, nodes, only(kind))) kinds |= only(kind);
  }
  return kinds;
}

// For each output, the tangents that it depends on.
std::vector<Position> pattern_of(const Graph& graph, const NodeIds& outputs) {
  std::vector<Indices> reached(graph.size());
  Indices joined;
  for (const NodeId id : graph.needed_by(outputs)) {
    const Node& node = graph[id];
    if (node.op == Op::tangent) reached[id] = {node.index()};
    for (int i = 0; i < arity(node.op); ++i) {
      const Indices& more = reached[node.operand(i)];
      joined.clear();
      std::set_union(reached[id].begin(), reached[id].end(), more.begin(), more.end(),
                     std::back_inserter(joined));
      reached[id] = joined;
    }
  }
  std::vector<Position> positions;
  for (int i = 0; i < static_cast<int>(outputs.size()); ++i) {
    for (const int column : reached[outputs[i]]) positions.push_back({i, column});
  }
  return positions;
}

// Each column in turn takes the first colour that none of its rows has yet.
Indices colour_columns(const std::vector<Position>& positions, const std::size_t row_count) {
  std::vector<Indices> rows_of(1), taken_in(row_count);
  for (const auto [row, column] : positions) {
    if (column >= static_cast<int>(rows_of.size())) rows_of.resize(column + 1);
    rows_of[column].push_back(row);
  }
  Indices colours, barred_for(rows_of.size(), -1);
  for (int column = 0; column < static_cast<int>(rows_of.size()); ++column) {
    for (const int row : rows_of[column]) {
      for (const int colour : taken_in[row]) barred_for[colour] = column;
    }
    int colour = 0;
    while (barred_for[colour] == column) ++colour;
    colours.push_back(colour);
    for (const int row : rows_of[column]) taken_in[row].push_back(colour);
  }
  return colours;
}

// Runs of consecutive columns, of which those that lie one under another are joined.
std::vector<SparseTape::Patch> patches_of(const std::vector<Position>& positions) {
  std::vector<SparseTape::Patch> patches;
  const auto count = static_cast<int>(positions.size());
  for (int first = 0, width = 0; first < count; first += width) {
    const auto [top, left] = positions[first];
    for (width = 1; first + width < count; ++width) {
      const Position next = positions[first + width];
      if (next.row != top || next.column != left + width) break;
    }
    SparseTape::Patch* last = patches.empty() ? nullptr : &patches.back();
    if (last && last->top + last->height == top && last->left == left && last->width == width) {
      ++last->height;
    } else {
      patches.push_back({first, top, left, 1, width});
    }
  }
  return patches;
}

}  // namespace

SparseTape::SparseTape(const Graph& graph, const SparseNodes& entries)
    : tape(graph, entries.nodes),
      positions(entries.positions),
      patches(patches_of(positions)),
      inputs(inputs_of(graph, entries.nodes)) {}

SparseTape::SparseTape(Graph& graph, const NodeIds& outputs) {
  // An instruction over a group of lanes takes about as long as four on one number, and a
  // directional derivative has about two for each node. Calls have no vector form.
  constexpr double kNodesPerNode = 8;
  const double allowed = kNodesPerNode * static_cast<double>(graph.needed_by(outputs).size());
  const double most_nodes = graph.call_states > 0 ? kInf : graph.size() + allowed;
  if (const auto entries = jacobian_within(graph, outputs, Op::state, most_nodes)) {
    *this = SparseTape(graph, *entries);
    return;
  }
  const NodeIds slopes = directional_derivatives(graph, outputs, Op::state);
  tape = Tape(graph, slopes, only(Op::tangent));
  positions = pattern_of(graph, slopes);
  patches = patches_of(positions);
  colours = colour_columns(positions, outputs.size());
  inputs = inputs_of(graph, slopes);
}

void SparseMatrix::add_by_patches(const double* a, const int rows, const bool is_transposed,
                                  double* out) const {
  const std::ptrdiff_t stride = rows;
  for (const auto [first, top, left, height, width] : source_->patches) {
    const double* entries = values_.data() + first;
    kernels().multiply_add(is_transposed
                               ? Product{out + top * stride, stride, a + left * stride, stride,
                                         entries, 1, width, rows, height, width, 1}
                               : Product{out + left * stride, stride, a + top * stride, stride,
                                         entries, width, 1, rows, width, height, 1});
  }
}

void SparseMatrix::evaluate_by_colour(Inputs inputs, const double* state, const double* noise,
                                      const double* adjoint) {
  inputs.state = state;
  inputs.noise = noise;
  inputs.adjoint = adjoint;
  runner_.share(inputs);
  const Indices& colours = source_->colours;
  const int columns = static_cast<int>(colours.size());
  const int count = 1 + *std::max_element(colours.begin(), colours.end());
  directions_.reserve(columns);
  slopes_.reserve(source_->tape.output_count);
  for (int first = 0; first < count; first += kBlockSize) {
    const int lanes = std::min(kBlockSize, count - first);
    const auto is_here = [&](const int j) {
      return colours[j] >= first && colours[j] < first + lanes;
    };
    for (int j = 0; j < columns; ++j) {
      fill_row(directions_[j], 0, padded(lanes));
      if (is_here(j)) directions_[j][colours[j] - first] = 1;
    }
    runner_.block(directions_.data(), nullptr, slopes_.data(), lanes);
    for (std::size_t k = 0; k < values_.size(); ++k) {
      const auto [i, j] = source_->positions[k];
      if (is_here(j)) values_[k] = slopes_[i][colours[j] - first];
    }
  }
}

}  // namespace ipf
