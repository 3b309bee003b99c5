// Finds sharp events that the trials of a few typical paths would not meet.
#pragma once

#include "base/workers.h"
#include "methods/steps/cloud.h"
#include "methods/steps/panels.h"

namespace ipf {

// A pulse in time can fall between the points at which both runs of a trial look.
class ForcingScan {
 public:
  explicit ForcingScan(const Problem& problem);

  // The longest step that cannot pass over a feature of the forcing, from `inputs.time` on.
  // Any random effects and clocks are those of the cloud's first particle.
  double longest_step(const Inputs& inputs, double length, const LaneMatrix& cloud);

 private:
  Runner runner_;
  LaneMatrix states_, elapsed_, values_;
  std::vector<double> lowest_, highest_;  // that each term has been
};

// Paths with wider noise meet the spikes and escapes that are rare under the model, and so can
// follow data that show one. They shorten their own steps wherever the drift's step is far off.
class Scouts {
 public:
  Scouts(const Problem& problem, double tolerance, Workers& workers);

  void jump(const StepKind kind, const Inputs& inputs) { cloud_.jump(kind, inputs, stream_); }
  // `typical` has the pilot's own states, which set the scale of each along with the scouts'.
  void cross(const Panel& panel, Inputs inputs, const LaneMatrix& typical);
  struct Need {
    double shortest;  // step since the last row, among the scouts that this row's data leave
    double cuts;      // of each of the pilot's steps, for data in the far tail of its forecast
  };
  // It also moves the `pilot` to the scouts, if it has lost the data and they are nearer.
  Need end_row(int row, PilotCloud& pilot);

 private:
  using Flags = std::array<bool, PilotCloud::kSize>;

  void widen_ranges(const LaneMatrix& states);
  Flags find_far_off(const Inputs& inputs);

  const Model& model_;
  const Schedule& schedule_;
  const double tolerance_;
  Workers& workers_;
  Stream stream_{0, Purpose::pilot, 1};
  PilotCloud cloud_;
  Runner whole_, half_;
  LaneMatrix coarse_, middle_, fine_, noise_, no_noise_;
  std::vector<double> lowest_, highest_;
  std::array<double, PilotCloud::kSize> shortest_;
  double cuts_ = 1;                  // at the last row with data
  double log_tails_ = 0, rows_ = 1;  // sums over those rows
};

// After the last data, noise spreads the paths over all their phases. So where the pilot's few
// suddenly needed short steps, as in a spike, some others need them at every time.
void refine_unobserved(const Schedule& schedule, ChosenSteps& chosen);

}  // namespace ipf
