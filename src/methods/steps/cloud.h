// The few particles of a pilot, which follow the data roughly.
#pragma once

#include <array>

#include "base/stream.h"
#include "model/problem.h"

namespace ipf {

class PilotCloud {
 public:
  static constexpr int kSize = 2 * kLaneGroup;

  explicit PilotCloud(const Problem& problem);

  // Takes a step that needs no time: the start, or an event.
  void jump(StepKind kind, const Inputs& inputs, Stream& stream);
  void weigh(int row);
  // How far a row's data lie from the cloud, in standard deviations of its forecast of each.
  double distance(int row);
  // Picks `count` of the first `among` lanes by their weights, which it then makes equal. None if
  // all are lost.
  std::vector<int> pick(int count, int among);

  LaneMatrix states;

 private:
  bool is_finite(int lane) const;

  const Problem& problem_;
  const Model& model_;
  std::vector<Runner> runners_;
  Runner observe_, misfit_;
  LaneMatrix spare_, noise_, misfits_{2};
  std::array<double, kSize> weights_;
};

}  // namespace ipf
