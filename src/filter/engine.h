// One turn of the filter: prepare, resample, move and weight.
#pragma once

#include <vector>

#include "filter/proposal.h"
#include "random/resample.h"

namespace ipf {

struct ResamplingRule {
  Resampling scheme = Resampling::systematic;
  double ess_threshold = 0.5;
};

struct Turn {
  double log_lik = 0;
  double predictive_ess = 0;  // of the weights that decided on resampling
  bool resampled = false;
  Failures failures;
  std::vector<Note> notes;
};

class Engine {
 public:
  Engine(const ResamplingRule rule, Workers& workers) : rule_(rule), workers_(workers) {}

  // Brings the cloud to its next row. The proposal may look at the data before row `end`.
  Turn advance(Cloud& cloud, Proposal& proposal, int end, Seed seed);

  // Where each particle was before the last turn.
  const std::vector<int>& ancestors() const { return ancestors_; }

 private:
  void predict(const Cloud& cloud, Proposal& proposal, double caution);
  void weigh_predictions(const Cloud& cloud);
  void inherit(const Cloud& cloud, const Block& block, bool predicted) const;

  ResamplingRule rule_;
  Workers& workers_;
  Rows prediction_, previous_states_;
  Weights predictive_;
  std::vector<int> ancestors_;
  std::vector<Failures> failures_;
  bool shuffled_ = true;
};

}  // namespace ipf
