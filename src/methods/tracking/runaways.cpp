#include "methods/tracking/runaways.h"

#include <array>
#include <cmath>

namespace ipf {
namespace {

// Returns whether any particle was lost.
bool repeat_row(Cloud& cloud, Members& probes) {
  Failures failures;
  --cloud.next_row;
  probes.advance(cloud, failures);
  return failures.count > 0;
}

// Follows the two extremes of a state for as long as they move apart.
bool extremes_blow_up(const Cloud& cloud, const Extremes& ends, const Eigen::Index state,
                      const Control& control, Members& probes) {
  const std::array<int, 2> chosen{ends.lowest[state], ends.highest[state]};
  Cloud pair(2, cloud.state_count);
  pair.next_row = cloud.next_row;
  cloud.gather(chosen.data(), 2, pair.states.data());
  double width = ends.widths[state];
  for (int repeat = 0; repeat < control.most_tries; ++repeat) {
    if (repeat_row(pair, probes)) return true;
    const double reached = std::fabs(pair.states[state][1] - pair.states[state][0]);
    if (!(reached > width)) break;
    width = reached;
  }
  return false;
}

}  // namespace

Extremes::Extremes(const Cloud& cloud)
    : lowest(cloud.state_count), highest(cloud.state_count), widths(cloud.state_count) {
  for (int i = 0; i < cloud.state_count; ++i) {
    double least = kInf, most = -kInf;
    for (int k = 0; k < cloud.size; ++k) {
      if (cloud.log_weight.data()[k] == -kInf) continue;
      const double value = cloud.at(k, i);
      if (value < least) least = value, lowest[i] = k;
      if (value > most) most = value, highest[i] = k;
    }
    widths[i] = most - least;
  }
}

void drop_runaways(Cloud& cloud, const Extremes& start, const Control& control, Members& probes) {
  const Extremes ends(cloud);
  const Eigen::ArrayXd growth = (start.widths > 0).select(ends.widths / start.widths, 0);
  Eigen::Index state = 0;
  if (!(growth.maxCoeff(&state) > control.notable_ratio) ||
      !extremes_blow_up(cloud, ends, state, control, probes)) {
    return;
  }
  Cloud later = cloud;
  for (int repeat = 0; repeat < control.most_tries; ++repeat) repeat_row(later, probes);
  later.reweigh();
  if (!(later.weights.log_sum > cloud.weights.log_sum - std::log(2))) return;
  cloud.log_weight = later.log_weight;
  cloud.reweigh();
}

}  // namespace ipf
