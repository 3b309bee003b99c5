#include "filter/recorder.h"

#include "filter/summary.h"

namespace ipf {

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
  if (weight_ != nullptr) cloud.weights.copy_to(weight_ + first);
  for (int state = 0; state < cloud.state_count; ++state) {
    for (int i = 0; i < cloud.size; ++i) {
      const bool hidden = weight_ == nullptr && cloud.log_weight.data()[i] == -kInf;
      if (!hidden) states_[state][first + i] = cloud.at(i, state);
    }
  }
}

}  // namespace ipf
