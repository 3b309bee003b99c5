#include "methods/gaussian_summary.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "base/order.h"

namespace ipf {
namespace {

// In sds. A lognormal's variance has most of its weight at twice its sd of logs.
constexpr double kCurveReach = 12;
// Where a variable is undefined on more than this, its linear part is all that can be given.
constexpr double kUndefinedShare = 1e-3;

}  // namespace

GaussianVariables::GaussianVariables(Graph graph, const NodeIds& nodes, const int states)
    : count(nodes.empty() ? states : static_cast<int>(nodes.size())),
      values(graph, nodes),
      slopes(graph, nodes) {
  for (const NodeId node : nodes) {
    const bool is_curved = any_depends(graph, gradient(graph, node, Op::state, states)) ||
                           is_discontinuous(graph, {node});
    curved.push_back(is_curved ? std::optional(Tape(graph, {node})) : std::nullopt);
  }
}

GaussianSummary::GaussianSummary(const Problem& problem, const GaussianVariables& variables,
                                 SummaryColumns columns, std::vector<double> scores)
    : problem_(problem),
      variables_(variables),
      columns_(std::move(columns)),
      scores_(std::move(scores)),
      values_(problem.runner(variables.values)),
      slopes_(problem.matrix(variables.slopes)) {
  for (const std::optional<Tape>& tape : variables.curved) {
    curves_.push_back(tape ? std::optional(problem.runner(*tape)) : std::nullopt);
  }
}

void GaussianSummary::operator()(const int row, const Gaussian& belief) {
  const int count = variables_.count;
  const std::ptrdiff_t first = std::exchange(written_, written_ + count);
  const auto column = [&](const std::size_t k) {
    return VectorView(columns_.columns[k] + first, count);
  };
  const Inputs inputs = problem_.row_inputs(row);
  const Matrix flipped = belief.root.transpose();
  Matrix loadings = Matrix::Zero(belief.rank(), count);
  if (curves_.empty()) {
    column(0) = belief.mean.head(count);
    loadings = flipped.leftCols(count);
  } else {
    values_.share(inputs);
    values_.point(belief.mean.data(), nullptr, column(0).data());
    slopes_.evaluate(inputs, belief.mean.data());
    slopes_.add_right_transposed(flipped.data(), belief.rank(), loadings.data());
  }
  column(1) = loadings.colwise().norm();
  for (std::size_t k = 0; k < scores_.size(); ++k)
    column(2 + k) = column(0) + scores_[k] * column(1);
  for (int j = 0; j < static_cast<int>(curves_.size()); ++j) {
    if (!curves_[j] || belief.rank() == 0) continue;
    // A variable that is level at the mean is still exact if the states have one dimension.
    const double sd = column(1)[j];
    const Vector axis = sd > 0 ? Vector(belief.root * loadings.col(j) / sd) : belief.root.col(0);
    curves_[j]->share(inputs);
    follow_curve(*curves_[j], belief.mean, axis, first + j);
  }
}

void GaussianSummary::follow_curve(Runner& runner, const Vector& mean, const Vector& axis,
                                   const std::ptrdiff_t place) {
  using Array = Eigen::ArrayXd;
  const auto values_at = [&](const Array& scores) -> Array {
    states_.reserve(mean.size());
    for (Eigen::Index i = 0; i < mean.size(); ++i) {
      VectorView(states_[i], scores.size()) = mean[i] + axis[i] * scores;
    }
    runner.block(states_.data(), nullptr, results_.data(), static_cast<int>(scores.size()));
    return ConstVectorView(results_.data(), scores.size());
  };
  const Array grid = Array::LinSpaced(kBlockSize, -kCurveReach, kCurveReach), raw = values_at(grid);
  const Array normal = (-grid.square() / 2).exp();
  const Array weights = raw.isFinite().select(normal, 0) / normal.sum(),
              values = raw.isFinite().select(raw, 0);
  if (weights.sum() < 1 - kUndefinedShare) return;
  const double centre = (weights * values).sum() / weights.sum();
  columns_.columns[0][place] = centre;
  columns_.columns[1][place] =
      std::sqrt((weights * (values - centre).square()).sum() / weights.sum());
  const Array rises =
      (raw.tail(kBlockSize - 1) - raw.head(kBlockSize - 1)) * weights.tail(kBlockSize - 1);
  const double up = (rises > 0).select(rises, 0).sum(), down = (rises < 0).select(-rises, 0).sum();
  std::vector<int> order(kBlockSize);
  std::iota(order.begin(), order.end(), 0);
  const bool is_monotone = std::min(up, down) <= kUndefinedShare * std::max(up, down);
  if (!is_monotone) sort_falling(order, [&](const int i) { return -values[i]; });
  for (std::size_t k = 0; k < scores_.size(); ++k) {
    double& quantile = columns_.columns[2 + k][place];
    if (is_monotone) {
      quantile = values_at(Array::Constant(1, up >= down ? scores_[k] : -scores_[k]))[0];
      continue;
    }
    double left = columns_.probabilities[k] * weights.sum();
    for (int i = 0; i < kBlockSize && left > 0; left -= weights[order[i++]])
      quantile = values[order[i]];
  }
}

}  // namespace ipf
