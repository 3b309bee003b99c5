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

void SummaryRecorder::record(const Cloud& cloud) {
  const std::ptrdiff_t first = written_;
  written_ += cloud.state_count;
  workers_.for_each(cloud.state_count, cloud.size / 8.0, [&](const int state, int) {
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
  for (int state = 0; state < cloud.state_count; ++state) {
    for (int i = 0; i < cloud.size; ++i) {
      const bool hidden = weight_ == nullptr && cloud.log_weight.data()[i] == -kInf;
      if (!hidden) states_[state][first + i] = cloud.at(order_[i], state);
    }
  }
}

}  // namespace ipf
