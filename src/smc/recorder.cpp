#include "smc/recorder.h"

#include <numeric>
#include <utility>

#include "smc/summary.h"

namespace ipf {

// The same in every run, so that a continued fit agrees with a whole one.
std::vector<int> shuffled_order(const int particles) {
  std::vector<int> order(particles);
  std::iota(order.begin(), order.end(), 0);
  Stream stream(0, Purpose::report, 0);
  for (std::size_t i = order.size(); i > 1; --i) std::swap(order[i - 1], order[stream.bits() % i]);
  return order;
}

SummaryRecorder::SummaryRecorder(const Problem& problem, const Variables variables,
                                 SummaryColumns columns, Workers& workers)
    : problem_(problem),
      count_(variables.count),
      own_(variables.own),
      columns_(std::move(columns)),
      workers_(workers) {
  if (variables.tape == nullptr) return;
  if (own_ == nullptr) runners_.push_back(problem.runner(*variables.tape));
  for (int k = 0; own_ != nullptr && k < own_->count(); ++k) {
    runners_.emplace_back(*variables.tape, own_->sets[k]);
  }
}

const Cloud& SummaryRecorder::evaluate(const Cloud& cloud) {
  if (values_.size == 0) values_ = Cloud(cloud.size, count_);
  values_.log_weight = cloud.log_weight;
  values_.weights = cloud.weights;
  for (Runner& runner : runners_) runner.share(problem_.row_inputs(cloud.next_row - 1));
  for (int block = 0; block < cloud.block_count(); ++block) {
    double* out = values_.block(block).states;
    const auto evaluate_run = [&](const int set, const int first, const int lanes) {
      part_.reserve(cloud.state_count);
      results_.reserve(count_);
      for (int i = 0; i < cloud.state_count; ++i) {
        std::copy_n(row(cloud.rows(block), i) + first, lanes, part_[i]);
      }
      runners_[set].block(part_.data(), nullptr, results_.data(), lanes);
      for (int j = 0; j < count_; ++j) std::copy_n(results_[j], lanes, row(out, j) + first);
    };
    if (own_ != nullptr) {
      own_->for_each_run(block * kBlockSize, cloud.lanes(block), cloud.size, evaluate_run);
    } else {
      runners_.front().block(cloud.rows(block), nullptr, out, cloud.lanes(block));
    }
  }
  return values_;
}

// A variable that is undefined for any particle with weight is left as it was.
void SummaryRecorder::record(const Cloud& states) {
  const Cloud& cloud = runners_.empty() ? states : evaluate(states);
  const std::ptrdiff_t first = written_;
  written_ += count_;
  workers_.for_each(count_, cloud.size / 8.0, [&](const int state, int) {
    for (int i = 0; !runners_.empty() && i < cloud.size; ++i) {
      if (std::isfinite(cloud.at(i, state))) continue;
      if (cloud.weights[i] > 0) return;
      values_.at(i, state) = 0;
    }
    const std::vector<double> summary = summarise(cloud, state, columns_.probabilities);
    for (std::size_t k = 0; k < summary.size(); ++k)
      columns_.columns[k][first + state] = summary[k];
  });
}

void ParticleRecorder::record(const Cloud& cloud) {
  if (cloud.next_row <= first_row_) return;
  const std::ptrdiff_t first = std::ptrdiff_t{cloud.next_row - 1 - first_row_} * count_;
  if (order_.empty()) {
    order_.resize(count_);
    std::iota(order_.begin(), order_.end(), 0);
    if (weight_ != nullptr) order_ = shuffled_order(count_);
  }
  const bool thins = cloud.size > count_;
  const std::vector<int> taken = thins ? take_evenly(cloud, count_, workers_) : std::vector<int>();
  for (int i = 0; weight_ != nullptr && i < count_; ++i)
    weight_[first + i] = thins ? 1.0 / count_ : cloud.weights[order_[i]];
  for (int state = 0; state < static_cast<int>(states_.size()); ++state) {
    for (int i = 0; i < count_; ++i) {
      const bool hidden = weight_ == nullptr && cloud.log_weight.data()[i] == -kInf;
      if (!hidden)
        states_[state][first + i] = cloud.at(thins ? taken[order_[i]] : order_[i], state);
    }
  }
}

}  // namespace ipf
