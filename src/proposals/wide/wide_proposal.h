// The default's second resort, for when its guides have failed their checks. Many cheap particles
// are kept spread over every state that is not hopeless, and some get far wider noise. So it finds
// paths that no descent reaches, and needs neither derivatives nor later data. Its weights are
// exact. It suits a few states only.
#pragma once

#include <optional>
#include <vector>

#include "base/lattice.h"
#include "proposals/wide/cells.h"
#include "smc/proposal.h"

namespace ipf {

class WideProposal final : public Proposal {
 public:
  WideProposal(const Problem& problem, Workers& workers);

  Preparation prepare(const Cloud& cloud, int end) override;
  void predict(const Cloud& cloud, int block, double* out, int thread) override;
  void move(const Move& move) override;
  double cost(int row) const override;

 private:
  struct Worker {
    Stepper stepper;
    LaneMatrix sums;  // what is left of each noise's sum, for each kind of step
    std::vector<int> steps_left;
  };

  void draw_sum(const Move& move, int dimension, double* sum) const;

  const Problem problem_;
  Cells cells_;
  std::vector<Worker> workers_;
  // Of the row at hand: its steps of each kind, and each noise's chance of a push.
  std::vector<int> steps_;
  double chance_ = 0;
  std::optional<Lattice> lattice_;
};

}  // namespace ipf
