#include "model/exponential.h"

#include <map>
#include <numeric>
#include <stdexcept>

#include "model/flow.h"
#include "model/linear_part.h"
#include "model/scheme.h"

namespace ipf {
namespace {

// A block's nodes grow as the cube of its size, and its inputs as the square.
constexpr int kLargestInGraph = 5, kLargestWithEffects = 12, kLargestBlock = 512;

// Nodes cannot choose their number. These many are stable until |L h| passes two million.
constexpr int kHalvingsInGraph = 20;

// A share of a variance that is taken for rounding error.
constexpr double kNoVariance = 1e-12;

// A Cholesky factor, with a column of zeros wherever no variance is left.
TermMatrix root_of(const TermMatrix& covariance) {
  const Term zero = covariance(0, 0).number(0), one = zero.number(1);
  TermMatrix root = zero * covariance;
  for (int j = 0; j < root.rows(); ++j) {
    Term scale = zero;
    for (int i = j; i < root.rows(); ++i) {
      Term left = covariance(i, j);
      for (int k = 0; k < j; ++k) left = left - root(i, k) * root(j, k);
      if (i == j && !left.is_zero()) {
        const Term remains = (kNoVariance * covariance(j, j)).with(Op::less, left);
        scale = choose(remains, one / left.with(Op::sqrt), zero);
      }
      root(i, j) = scale * left;
    }
  }
  return root;
}

Matrix root_of(Matrix covariance) {
  const Vector least = kNoVariance * covariance.diagonal();
  Matrix root = Matrix::Zero(covariance.rows(), covariance.rows());
  for (Eigen::Index j = 0, rest = root.rows(); rest > 0; ++j, --rest) {
    if (covariance(j, j) <= least[j]) continue;
    root.col(j).tail(rest) = covariance.col(j).tail(rest) / std::sqrt(covariance(j, j));
    for (Eigen::Index k = j + 1; k < root.rows(); ++k)
      covariance.col(k) -= root(k, j) * root.col(j);
  }
  return root;
}

std::vector<std::vector<int>> find_blocks(const SparseNodes& linear, const Dynamics& dynamics) {
  const auto states = static_cast<int>(dynamics.drift.size());
  std::vector<int> leader(states + dynamics.noise_count);
  std::iota(leader.begin(), leader.end(), 0);
  const auto find = [&](int i) {
    while (leader[i] != i) i = leader[i] = leader[leader[i]];
    return i;
  };
  for (const auto [i, j] : linear.positions) leader[find(i)] = find(j);
  for (const auto [i, noise] : dynamics.diffusion.positions) leader[find(states + noise)] = find(i);
  std::vector<std::vector<int>> blocks;
  std::vector<int> block_of(leader.size(), -1);
  for (int i = 0; i < states; ++i) {
    int& block = block_of[find(i)];
    if (block < 0) block = static_cast<int>(blocks.size());
    blocks.resize(std::max<std::size_t>(blocks.size(), block + 1));
    blocks[block].push_back(i);
  }
  return blocks;
}

class Builder {
 public:
  Builder(Graph& graph, const Dynamics& dynamics)
      : graph_(graph),
        split_(split_drift(graph, dynamics)),
        steady_(find_steady(graph, dynamics)),
        linear_(by_row(split_.linear)),
        diffusion_(by_row(dynamics.diffusion)),
        rest_after_(graph.substitute(split_.rest, [&](const NodeId id) {
          const Node node = graph[id];
          return node.op == Op::covariate ? graph.input(Op::covariate_after, node.index()) : id;
        })) {
    step.next.resize(dynamics.drift.size());
    for (const std::vector<int>& block : find_blocks(split_.linear, dynamics)) add_block(block);
  }

  TimeStep step;

 private:
  using Entries = std::map<int, Term>;

  std::vector<Entries> by_row(const SparseNodes& sparse) const {
    std::vector<Entries> rows(split_.rest.size());
    for (std::size_t k = 0; k < sparse.nodes.size(); ++k) {
      rows[sparse.positions[k].row][sparse.positions[k].column] = {&graph_, sparse.nodes[k]};
    }
    return rows;
  }

  TermMatrix square(const int size) const {
    if (size > kLargestBlock) throw std::range_error("too many coupled states");
    return {graph_, size};
  }

  // Its `covariance` is replaced by a root.
  Flow<TermMatrix> flow(const TermMatrix& linear, const TermMatrix& spread) {
    const int size = linear.rows();
    const Term one{&graph_, Graph::kOne}, zero = one.number(0);
    LinearBlock block{size, {}, {}};
    for (int k = 0; k < size * size; ++k) {
      block.linear.push_back(linear(k % size, k / size).id);
      block.spread.push_back(spread(k % size, k / size).id);
    }
    const bool has_effects = any_depends(graph_, block.linear) || any_depends(graph_, block.spread);
    if (has_effects && size > kLargestWithEffects)
      throw std::range_error("too many coupled states");
    if (has_effects || size <= kLargestInGraph) {
      const TermMatrix identity =
          linear.filled([&](const int i, const int j) { return i == j ? one : zero; });
      Flow<TermMatrix> result =
          flow_of(linear, spread, identity, leaf(graph_, Op::step_length), one, kHalvingsInGraph);
      result.covariance = root_of(result.covariance);
      return result;
    }
    const bool is_noisy = std::any_of(block.spread.begin(), block.spread.end(),
                                      [](const NodeId id) { return id != Graph::kZero; });
    step.blocks.push_back(std::move(block));
    const auto inputs = [&] {
      return linear.filled([&](int, int) { return leaf(graph_, Op::propagator, input_count_++); });
    };
    Flow<TermMatrix> result{inputs(), inputs(), inputs(), inputs()};
    result.covariance = linear.filled([&](const int i, const int j) {
      return is_noisy && i >= j ? result.covariance(i, j) : zero;
    });
    return result;
  }

  // The root's rows are copies of the block, one for each of `sizes`, which multiply them.
  void add_noises(const std::vector<int>& block, const TermMatrix& root,
                  const std::vector<Term>& sizes) {
    const auto count = static_cast<int>(block.size());
    for (int j = 0; j < root.rows(); ++j) {
      if (root(j, j).is_zero()) continue;
      const Term noise = leaf(graph_, Op::noise, step.noise_count++);
      for (int i = j; i < root.rows(); ++i) {
        NodeId& next = step.next[block[i % count]];
        next = (Term{&graph_, next} + sizes[i / count] * root(i, j) * noise).id;
      }
    }
  }

  // A noise whose coefficients move cannot be pooled with the others. Its integral through each of
  // them is drawn jointly, and the coefficients multiply those afterwards.
  void add_moving_noise(const std::vector<int>& block, const TermMatrix& linear,
                        const Entries& column) {
    const int count = linear.rows();
    TermMatrix copies = square(count * static_cast<int>(column.size())), spread = copies;
    std::vector<Term> sizes;
    std::vector<int> entered;
    for (const auto& [place, size] : column) {
      const int first = count * static_cast<int>(sizes.size());
      for (int k = 0; k < count * count; ++k) {
        copies(first + k % count, first + k / count) = linear(k % count, k / count);
      }
      entered.push_back(first + place);
      sizes.push_back(size);
    }
    for (const int i : entered) {
      for (const int j : entered) spread(i, j) = {&graph_, Graph::kOne};
    }
    add_noises(block, flow(copies, spread).covariance, sizes);
  }

  void add_block(const std::vector<int>& block) {
    const auto count = static_cast<int>(block.size());
    TermMatrix linear = square(count), spread = linear;
    std::map<int, Entries> columns;
    for (int i = 0; i < count; ++i) {
      for (const auto& [state, slope] : linear_[block[i]]) {
        const auto place = std::lower_bound(block.begin(), block.end(), state) - block.begin();
        linear(i, static_cast<int>(place)) = slope;
      }
      for (const auto& [noise, size] : diffusion_[block[i]]) columns[noise][i] = size;
    }
    std::vector<Entries> moving;
    for (const auto& [noise, column] : columns) {
      const auto is_steady = [&](const auto& entry) -> bool { return steady_[entry.second.id]; };
      if (!std::all_of(column.begin(), column.end(), is_steady)) {
        moving.push_back(column);
        continue;
      }
      for (const auto& [i, first] : column) {
        for (const auto& [j, second] : column) spread(i, j) = spread(i, j) + first * second;
      }
    }
    const Flow<TermMatrix> whole = flow(linear, spread);
    for (int i = 0; i < count; ++i) {
      Term next = leaf(graph_, Op::state, block[i]);
      for (int j = 0; j < count; ++j) {
        const Term before{&graph_, split_.rest[block[j]]}, after{&graph_, rest_after_[block[j]]};
        next = next + whole.change(i, j) * leaf(graph_, Op::state, block[j]);
        next = next + whole.level(i, j) * before;
        if (after.id != before.id) next = next + whole.ramp(i, j) * (after - before);
      }
      step.next[block[i]] = next.id;
    }
    add_noises(block, whole.covariance, {Term{&graph_, Graph::kOne}});
    for (const Entries& column : moving) add_moving_noise(block, linear, column);
  }

  Graph& graph_;
  const SplitDrift split_;
  const std::vector<bool> steady_;
  const std::vector<Entries> linear_, diffusion_;
  const NodeIds rest_after_;
  int input_count_ = 0;
};

}  // namespace

TimeStep exponential_step(Graph& graph, const Dynamics& dynamics) {
  return Builder(graph, dynamics).step;
}

Matrix propagator_table(const Graph& graph, const std::vector<LinearBlock>& blocks,
                        const std::vector<double>& params, const std::vector<double>& lengths) {
  Eigen::Index count = 0;
  for (const LinearBlock& block : blocks)
    count += 4 * static_cast<Eigen::Index>(block.linear.size());
  Matrix table(count, lengths.size());
  Eigen::Index first = 0;
  for (const LinearBlock& block : blocks) {
    const auto values = [&](const NodeIds& nodes) -> Matrix {
      return ConstMatrixView(graph.evaluate(nodes, params).data(), block.size, block.size);
    };
    const Matrix linear = values(block.linear), spread = values(block.spread);
    const Matrix identity = Matrix::Identity(block.size, block.size);
    for (std::size_t k = 0; k < lengths.size(); ++k) {
      const int halvings = halvings_for(lengths[k] * linear);
      const Flow<Matrix> flow = flow_of(linear, spread, identity, lengths[k], 1.0, halvings);
      MatrixView(&table(first, static_cast<Eigen::Index>(k)), block.size, 4 * block.size)
          << flow.change,
          flow.level, flow.ramp, root_of(flow.covariance);
    }
    first += 4 * linear.size();
  }
  return table;
}

}  // namespace ipf
