#include "model/exponential.h"

#include <map>
#include <set>

#include "model/drift_step.h"
#include "model/flow.h"
#include "model/linear_part.h"
#include "model/scheme.h"

namespace ipf {
namespace {

// A block's nodes grow as the cube of its size, and its inputs as the square.
constexpr int kLargestInGraph = 5, kLargestThatChanges = 12, kLargestBlock = 512;

// Nodes cannot choose their number. These serve until |L h| passes 1e11, and 1e14.
constexpr int kHalvings = 20, kSharedHalvings = 25;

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

Flow<TermMatrix> flow_in_graph(const TermMatrix& linear, const TermMatrix& spread,
                               const Term length, const int halvings) {
  const TermMatrix identity =
      linear.filled([&](const int i, const int j) { return length.number(i == j ? 1 : 0); });
  return doubled(cayley_flow(linear, spread, std::ldexp(1.0, -halvings) * length), identity,
                 length.number(1), halvings);
}

struct TooManyStates {};

class Builder {
 public:
  Builder(Graph& graph, const Dynamics& dynamics, const std::vector<bool>& steady)
      : graph_(graph),
        split_(split_drift(graph, dynamics.drift, steady)),
        linear_(by_row(split_.linear)),
        diffusion_(by_row(dynamics.diffusion)),
        rest_after_(later(graph, split_.rest, 1)) {
    for (std::size_t k = 0; k < dynamics.diffusion.nodes.size(); ++k) {
      if (!steady[dynamics.diffusion.nodes[k]])
        moving_.insert(dynamics.diffusion.positions[k].column);
    }
    step.next.resize(dynamics.drift.size());
    step.form = StepForm::exponential;
    step.rates = split_.linear.nodes;
    step.rates.insert(step.rates.end(), dynamics.diffusion.nodes.begin(),
                      dynamics.diffusion.nodes.end());
    for (const std::vector<int>& block :
         linked_groups(static_cast<int>(step.next.size()), split_.linear.positions,
                       dynamics.diffusion.positions)) {
      add_block(block);
    }
  }

  TimeStep step;

 private:
  std::vector<SparseTerms> by_row(const SparseNodes& sparse) const {
    const NodeIds midway = ids_of(later(graph_, sparse.nodes, 0.5));
    return sparse_rows(graph_, {sparse.positions, midway}, split_.rest.size());
  }

  TermMatrix square(const int size) const {
    if (size > kLargestBlock) throw TooManyStates();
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
    const auto depends_on = [&](const Kinds kinds) {
      return any_depends(graph_, block.linear, kinds) || any_depends(graph_, block.spread, kinds);
    };
    const bool changes = depends_on(~only(Op::param));
    if (changes && size > kLargestThatChanges) throw TooManyStates();
    if (changes || size <= kLargestInGraph) {
      const int halvings = size == 1 || depends_on(kOfParticle) ? kHalvings : kSharedHalvings;
      Term length = leaf(graph_, Op::step_length);
      // One state has long forgotten its start by then.
      if (size == 1)
        length = choose((length * linear(0, 0)).with(Op::less, one.number(-1e8)),
                        one.number(-1e8) / linear(0, 0), length);
      Flow<TermMatrix> result = flow_in_graph(linear, spread, length, halvings);
      result.covariance = cholesky_root(result.covariance);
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
                        const SparseTerms& column) {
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
    TermMatrix spread = square(count);
    const TermMatrix linear(graph_, linear_, block);
    std::map<int, SparseTerms> columns;
    for (int i = 0; i < count; ++i) {
      for (const auto& [noise, size] : diffusion_[block[i]]) columns[noise][i] = size;
    }
    std::vector<SparseTerms> moving;
    for (const auto& [noise, column] : columns) {
      if (moving_.count(noise) > 0) {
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
        const Term before{&graph_, split_.rest[block[j]]}, after = rest_after_[block[j]];
        next = next + whole.change(i, j) * leaf(graph_, Op::state, block[j]);
        next = next + whole.level(i, j) * before;
        if (after.id != before.id) next = next + whole.ramp(i, j) * (after - before);
      }
      step.next[block[i]] = next.id;
    }
    add_noises(block, whole.covariance, {Term{&graph_, Graph::kOne}});
    for (const SparseTerms& column : moving) add_moving_noise(block, linear, column);
  }

  Graph& graph_;
  const SplitDrift split_;
  const std::vector<SparseTerms> linear_, diffusion_;
  const Terms rest_after_;
  std::set<int> moving_;  // the noises with a coefficient that is not steady
  int input_count_ = 0;
};

}  // namespace

std::optional<TimeStep> exponential_step(Graph& graph, const Dynamics& dynamics,
                                         const std::vector<bool>& steady) {
  try {
    return Builder(graph, dynamics, steady).step;
  } catch (const TooManyStates&) {
    return std::nullopt;
  }
}

TermMatrix exponential_change(const TermMatrix& linear, const Term length) {
  return flow_in_graph(linear, length.number(0) * linear, length, kHalvings).change;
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
    for (std::size_t k = 0; k < lengths.size(); ++k) {
      const Flow<Matrix> flow = flow_of(linear, spread, lengths[k]);
      MatrixView(&table(first, static_cast<Eigen::Index>(k)), block.size, 4 * block.size)
          << flow.change,
          flow.level, flow.ramp, root_of(flow.covariance);
    }
    first += 4 * linear.size();
  }
  return table;
}

}  // namespace ipf
