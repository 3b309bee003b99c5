// One turn of the filter: prepare, resample, move and weight.
#pragma once

#include <vector>

#include "smc/ordering.h"
#include "smc/proposal.h"
#include "smc/resample.h"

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

// Sees how a turn changes the cloud before the particles move.
class TurnWatcher {
 public:
  virtual ~TurnWatcher() = default;

  // `weights` are those given all the data in view. `ancestors` is null if no particle changes
  // place.
  virtual void before_move(const Cloud& cloud, const Weights& weights, bool resampled, bool sorted,
                           const std::vector<int>* ancestors) = 0;
};

class Engine {
 public:
  Engine(const ResamplingRule rule, Workers& workers) : rule_(rule), workers_(workers) {}

  // Brings the cloud to its next row. The proposal may look at the data before row `end`.
  // `noise_record` is divided evenly among the blocks; see Move.
  Turn advance(Cloud& cloud, Proposal& proposal, int end, LaneMatrix* noise_record = nullptr,
               TurnWatcher* watcher = nullptr);

  // Where each particle was before the last turn.
  const std::vector<int>& ancestors() const { return ancestors_; }

  // The weights that decided on resampling in the last turn, if it made a prediction.
  const Weights* predictive() const { return predicted_ ? &predictive_ : nullptr; }
  // See Preparation.
  bool spreads() const { return spreads_; }

 private:
  void predict(const Cloud& cloud, Proposal& proposal, double caution);
  void weigh_predictions(const Cloud& cloud);
  void resample(const Cloud& cloud, const Weights& weights, const std::vector<int>* order);
  void inherit(const Cloud& cloud, const Block& block, bool resampled, double log_even) const;

  ResamplingRule rule_;
  Workers& workers_;
  LaneMatrix prediction_, spare_states_, spare_log_weight_;
  Weights predictive_, ordered_;
  Ordering ordering_;
  std::vector<int> ancestors_, spare_origins_;
  std::vector<Failures> failures_;
  bool shuffled_ = true, predicted_ = false, spreads_ = false;
};

}  // namespace ipf
