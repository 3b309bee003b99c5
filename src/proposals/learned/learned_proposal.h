// The default proposal for a model without derivatives, such as one of counts, jumps or regimes.
// All that it draws from is learned before the particles move, so its weights are exact.
#pragma once

#include <vector>

#include "proposals/guided/multiple_try.h"
#include "proposals/learned/learner.h"

namespace ipf {

struct LearnedPlan {
  std::vector<LearnedRow> rows;
  Window window;  // from the first of those, to the `end` that they were learned for
};

class LearnedProposal final : public Proposal {
 public:
  // Runs of one schedule at nearby parameters may have a `shared` plan, which the first fills.
  LearnedProposal(const Problem& problem, Workers& workers, LearnedPlan* shared);

  int settled(const Cloud& cloud, int end) override;
  Preparation prepare(const Cloud& cloud, int end) override;
  void predict(const Cloud& cloud, int block, double* out, int thread) override;
  void move(const Move& move) override;
  double cost(int row) const override;
  std::vector<Note> notes() const override;

 private:
  struct Worker {
    MixtureStepper stepper;
    Features features;
    MultipleTry tries;
  };

  const Problem problem_;
  Learner learner_;
  std::vector<Worker> workers_;
  LearnedPlan own_;
  LearnedPlan& plan_;
  const LearnedRow* row_ = nullptr;
  const std::vector<LearnedRow> plain_;  // for a row with no data ahead
  std::optional<Lattice> lattice_;
  int tries_ = 1;
};

}  // namespace ipf
