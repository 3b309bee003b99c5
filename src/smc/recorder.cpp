#include "smc/recorder.h"

#include <numeric>
#include <utility>

#include "smc/summary.h"

namespace ipf {
namespace {

// The same in every run, so that a continued fit agrees with a whole one.
void shuffle(std::vector<int>& order) {
  Stream stream(0, Purpose::report, 0);
  for (std::size_t i = order.size(); i > 1; --i) std::swap(order[i - 1], order[stream.bits() % i]);
}

}  // namespace

SummaryRecorder::SummaryRecorder(const Problem& problem, const Variables variables,
                                 const SummaryColumns columns, const double level, Workers& workers)
    : problem_(problem),
      count_(variables.count),
      columns_(columns),
      level_(level),
      workers_(workers) {
  if (variables.tape != nullptr) runner_.emplace(problem.runner(*variables.tape));
}

const Cloud& SummaryRecorder::evaluate(const Cloud& cloud) {
  if (values_.size == 0) values_ = Cloud(cloud.size, count_);
  values_.log_weight = cloud.log_weight;
  values_.weights = cloud.weights;
  runner_->share(problem_.row_inputs(cloud.next_row - 1));
  for (int block = 0; block < cloud.block_count(); ++block) {
    runner_->block(cloud.rows(block), nullptr, values_.block(block).states, cloud.lanes(block));
  }
  return values_;
}

// A variable that is undefined for any particle with weight is left as it was.
void SummaryRecorder::record(const Cloud& states) {
  const Cloud& cloud = runner_ ? evaluate(states) : states;
  const std::ptrdiff_t first = written_;
  written_ += count_;
  workers_.for_each(count_, cloud.size / 8.0, [&](const int state, int) {
    for (int i = 0; runner_ && i < cloud.size; ++i) {
      if (std::isfinite(cloud.at(i, state))) continue;
      if (cloud.weights[i] > 0) return;
      values_.at(i, state) = 0;
    }
    const StateSummary summary = summarise(cloud, state, level_);
    columns_.mean[first + state] = summary.mean;
    columns_.sd[first + state] = summary.sd;
    columns_.lower[first + state] = summary.lower;
    columns_.upper[first + state] = summary.upper;
  });
}

void ParticleRecorder::record(const Cloud& cloud) {
  if (cloud.next_row <= first_row_) return;
  const std::ptrdiff_t first = std::ptrdiff_t{cloud.next_row - 1 - first_row_} * cloud.size;
  if (order_.empty()) {
    order_.resize(cloud.size);
    std::iota(order_.begin(), order_.end(), 0);
    if (weight_ != nullptr) shuffle(order_);
  }
  for (int i = 0; weight_ != nullptr && i < cloud.size; ++i)
    weight_[first + i] = cloud.weights[order_[i]];
  for (int state = 0; state < static_cast<int>(states_.size()); ++state) {
    for (int i = 0; i < cloud.size; ++i) {
      const bool hidden = weight_ == nullptr && cloud.log_weight.data()[i] == -kInf;
      if (!hidden) states_[state][first + i] = cloud.at(order_[i], state);
    }
  }
}

}  // namespace ipf
