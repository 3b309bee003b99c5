#include "methods/smoother/history.h"

#include <utility>

namespace ipf {
namespace {

Matrix by_particle(const LaneMatrix& blocks, const Eigen::Index rows, const int particles) {
  Matrix values(rows, particles);
  for (int k = 0; k < particles; ++k) {
    const double* first = blocks[rows * (k / kBlockSize)] + k % kBlockSize;
    for (Eigen::Index i = 0; i < rows; ++i) values(i, k) = first[i * kBlockSize];
  }
  return values;
}

void reorder_columns(Matrix& values, const std::vector<int>& order) {
  Matrix reordered(values.rows(), static_cast<Eigen::Index>(order.size()));
  for (Eigen::Index k = 0; k < reordered.cols(); ++k) reordered.col(k) = values.col(order[k]);
  values.swap(reordered);
}

}  // namespace

void Generation::follow_lineage(const std::vector<int>& lineage) {
  reorder_columns(states, lineage);
  reorder_columns(noise, lineage);
  std::vector<int> reordered = lineage;
  for (int& particle : reordered) particle = parents[particle];
  parents = std::move(reordered);
}

// The weights become those of the resampled cloud, as only its particles have a chance.
void Generation::focus(const std::vector<int>& offspring, const std::vector<int>& lineage) {
  constexpr std::size_t kBins = 256;
  const auto bin_of = [&](const std::size_t place) { return 1 + place * kBins / offspring.size(); };
  std::vector<double> paths(kBins + 2);
  for (const int place : lineage) ++paths[bin_of(place)];
  const double even = static_cast<double>(lineage.size()) / kBins;
  Vector copies = Vector::Zero(chance.size()), focused = copies;
  for (std::size_t place = 0; place < offspring.size(); ++place) {
    const std::size_t bin = bin_of(place);
    ++copies[offspring[place]];
    focused[offspring[place]] += even + paths[bin - 1] + paths[bin] + paths[bin + 1];
  }
  log_weight.array() += (copies.array() > 0).select((copies.array() / chance.array()).log(), -kInf);
  chance = focused / focused.sum();
}

LaneMatrix* History::noise_record(const int row) {
  if (!keeps_noise_) return nullptr;
  const std::size_t rows_wanted =
      static_cast<std::size_t>(schedule_.length(row)) * model_.most_noises * block_count_;
  noise_ = LaneMatrix(rows_wanted);  // unused rows stay 0
  return &noise_;
}

double History::numbers_each() const {
  Eigen::Index count = 0;
  for (const Generation& row : rows) count += row.states.rows() + row.noise.rows() + 3;
  return static_cast<double>(count);
}

void History::record(const Cloud& cloud, const Engine& engine, const Turn& turn) {
  if (turn.resampled && !rows.empty()) {
    rows.back().chance.resize(cloud.size);
    (engine.predictive() ? *engine.predictive() : last_weights_).copy_to(rows.back().chance.data());
    rows.back().is_spread = engine.spreads();
  }
  Generation generation;
  generation.states = by_particle(cloud.states, cloud.state_count, cloud.size);
  generation.noise =
      by_particle(noise_, static_cast<Eigen::Index>(noise_.count()) / block_count_, cloud.size);
  generation.parents = engine.ancestors();
  generation.log_weight = ConstVectorView(cloud.log_weight.data(), cloud.size);
  last_weights_ = cloud.weights;
  rows.push_back(std::move(generation));
}

}  // namespace ipf
