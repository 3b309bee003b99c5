#include "smc/engine.h"

#include <array>
#include <cmath>
#include <numeric>
#include <utility>

namespace ipf {

void Engine::weigh_predictions(const Cloud& cloud) {
  predictive_.shape(cloud.size);
  workers_.for_each(cloud.block_count(), 5, [&](const int block, int) {
    std::array<double, kBlockSize> sum;
    const double one = 1;
    kernels().combine(sum.data(), cloud.log_weight[block], -cloud.weights.log_sum, &one,
                      prediction_[block], 1, 1, padded(cloud.lanes(block)));
    predictive_.exponentiate(block, sum.data());
  });
  predictive_.finish();
}

// The likelihood stays unbiased for any prediction psi that is positive, so a particle without one
// gets the average. Caution c replaces psi with (1 - c) psi + c mean(psi).
void Engine::predict(const Cloud& cloud, Proposal& proposal, const double caution) {
  const int blocks = cloud.block_count();
  prediction_.reserve(blocks);
  std::vector<char> complete(blocks);
  workers_.for_each(blocks, proposal.cost(cloud.next_row), [&](const int block, const int thread) {
    double* psi = prediction_[block];
    const int lanes = padded(cloud.lanes(block));
    proposal.predict(cloud, block, psi, thread);
    complete[block] = 1;
    if (kernels().all_finite(psi, 1, lanes)) return;
    for (int lane = 0; lane < lanes; ++lane) {
      if (std::isfinite(psi[lane])) continue;
      const bool matters = cloud.log_weight[block][lane] > -kInf;
      psi[lane] = matters ? -kInf : 0;
      if (matters) complete[block] = 0;
    }
  });
  weigh_predictions(cloud);
  if (caution == 0 && std::count(complete.begin(), complete.end(), 0) == 0) return;
  const double log_mean = predictive_.log_sum;
  workers_.for_each(blocks, 10, [&](const int block, int) {
    double* psi = prediction_[block];
    const int lanes = padded(cloud.lanes(block));
    if (log_mean == -kInf) return fill_row(psi, 0, lanes);
    if (!complete[block]) std::replace(psi, psi + lanes, -kInf, log_mean);
    std::array<double, kBlockSize> floor;
    fill_row(floor.data(), std::log(caution), lanes);
    shift_row(psi, psi, std::log1p(-caution) - log_mean, lanes);
    log_add(psi, floor.data(), lanes);
  });
  weigh_predictions(cloud);
}

void Engine::resample(const Cloud& cloud, const Weights& weights, const std::vector<int>* order) {
  Stream stream(cloud.seed, Purpose::resample, cloud.next_row);
  ancestors_.resize(cloud.size);
  if (order) ordered_.rearrange(weights, *order);
  draw_ancestors(
      rule_.scheme, order ? ordered_ : weights, [&] { return stream.uniform(); }, workers_,
      ancestors_);
  if (!order) return;
  for (int& ancestor : ancestors_) ancestor = (*order)[ancestor];
}

// A particle drawn in proportion to w psi has the weight sum(w psi) / (n psi).
void Engine::inherit(const Cloud& cloud, const Block& block, const bool resampled,
                     const double log_even) const {
  const int* from = ancestors_.data() + std::ptrdiff_t{block.index} * kBlockSize;
  double* log_weight = block.log_weight;
  cloud.gather(from, block.lanes, block.states);
  fill_row(log_weight, resampled ? log_even : -cloud.weights.log_sum, kBlockSize);
  std::fill(log_weight + block.lanes, log_weight + kBlockSize, -kInf);
  if (!resampled) {
    const double* before = cloud.log_weight.data();
    for (int lane = 0; lane < block.lanes; ++lane) log_weight[lane] += before[from[lane]];
  } else if (predicted_) {
    const double* psi = prediction_.data();
    for (int lane = 0; lane < block.lanes; ++lane) log_weight[lane] -= psi[from[lane]];
  }
}

Turn Engine::advance(Cloud& cloud, Proposal& proposal, const int end, LaneMatrix* noise_record,
                     TurnWatcher* watcher) {
  const int row = cloud.next_row, blocks = cloud.block_count();
  const Preparation preparation = proposal.prepare(cloud, end);
  predicted_ = preparation.predicts;
  spreads_ = preparation.spreads;
  if (predicted_) predict(cloud, proposal, preparation.caution);
  const Weights& deciding = predicted_ ? predictive_ : cloud.weights;

  Turn turn;
  turn.predictive_ess = deciding.ess;
  // Resampling particles that are sorted adds next to no noise, and suits quasi-Monte Carlo draws.
  const bool free =
      preparation.direction && rule_.ess_threshold > 0 && rule_.scheme == Resampling::systematic;
  // Moves that come with a prediction are too dear to spend on particles of little weight.
  const double least = rule_.ess_threshold * (predicted_ ? 2 - rule_.ess_threshold : 1);
  turn.resampled = spreads_ ? preparation.spread_order != nullptr
                            : free || least >= 1 || deciding.ess < least * cloud.size;
  const std::vector<int>* order =
      preparation.direction ? &ordering_.along(cloud, preparation.direction) : nullptr;
  if (turn.resampled) {
    resample(cloud, deciding, order ? order : preparation.spread_order);
  } else if (order) {
    ancestors_ = *order;
  } else if (shuffled_ || static_cast<int>(ancestors_.size()) != cloud.size) {
    ancestors_.resize(cloud.size);
    std::iota(ancestors_.begin(), ancestors_.end(), 0);
  }
  shuffled_ = turn.resampled || order;
  if (watcher)
    watcher->before_move(cloud, spreads_ ? cloud.weights : deciding, turn.resampled,
                         order != nullptr, shuffled_ ? &ancestors_ : nullptr);
  if (shuffled_ && row > 0 && !cloud.origins.empty()) {
    spare_origins_.resize(cloud.size);
    for (int i = 0; i < cloud.size; ++i) spare_origins_[i] = cloud.origins[ancestors_[i]];
    cloud.origins.swap(spare_origins_);
  }
  // A block may overwrite its own log-weights, unless other blocks have yet to read them.
  const bool carried = shuffled_ && !turn.resampled;
  if (shuffled_ && spare_states_.count() != cloud.states.count())
    spare_states_ = LaneMatrix(cloud.states.count());
  if (carried && spare_log_weight_.count() != cloud.log_weight.count())
    spare_log_weight_ = LaneMatrix(blocks);

  const double log_even = (predicted_ ? predictive_.log_sum : 0) - std::log(cloud.size);
  failures_.assign(blocks, {});
  workers_.for_each(blocks, proposal.cost(row), [&](const int index, const int thread) {
    Block block = cloud.block(index);
    if (shuffled_) {
      block.states = spare_states_[std::ptrdiff_t{index} * cloud.state_count];
      if (carried) block.log_weight = spare_log_weight_[index];
      inherit(cloud, block, turn.resampled, log_even);
    } else {
      shift_row(block.log_weight, block.log_weight, -cloud.weights.log_sum, padded(block.lanes));
    }
    Stream stream(cloud.seed, Purpose::move, row, index);
    double* record =
        noise_record == nullptr
            ? nullptr
            : (*noise_record)[static_cast<std::ptrdiff_t>(noise_record->count()) / blocks * index];
    proposal.move({row, block, ancestors_.data() + std::ptrdiff_t{index} * kBlockSize, stream,
                   failures_[index], thread, record});
    cloud.weights.exponentiate(index, block.log_weight);
  });
  if (shuffled_) std::swap(cloud.states, spare_states_);
  if (carried) std::swap(cloud.log_weight, spare_log_weight_);
  cloud.weights.finish();
  // No summary should feel a runaway that no ordinary cloud would hold. Its log-weight stays.
  if (spreads_) cloud.weights.drop_below(1e-3 / cloud.size);
  for (const Failures& failures : failures_) turn.failures.add(failures);
  turn.notes = proposal.notes();
  turn.log_lik = cloud.weights.log_sum;
  cloud.log_likelihood += turn.log_lik;
  ++cloud.next_row;
  return turn;
}

}  // namespace ipf
