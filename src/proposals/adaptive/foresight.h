// Where the steps in time have no noise, a particle's future is known. Its likelihood of the data
// ahead is then computed, once for all the rows, and serves as an exact prediction.
#pragma once

#include <utility>
#include <vector>

#include "proposals/guided/guided_stepper.h"

namespace ipf {

class Foresight {
 public:
  Foresight(const Problem& problem, std::vector<GuidedStepper>& steppers, Workers& workers)
      : problem_(problem), steppers_(steppers), workers_(workers) {}

  bool applies(const int row) const {
    return row > 0 && problem_.model.noise_count(kTimeStep) == 0;
  }

  // As in Proposal.
  void prepare(const Cloud& cloud, int end);
  void predict(int block, double* out, int lanes) const;
  void move(const Move& move);

 private:
  const Problem& problem_;
  std::vector<GuidedStepper>& steppers_;
  Workers& workers_;
  const Mixture unguided_{};
  LaneMatrix ahead_, after_;         // before and after this turn's move
  std::pair<int, int> next_{-1, 0};  // the row and the end that `after_` is for
};

}  // namespace ipf
