// Measures the error of some steps, from a few ancestors.
//
// They cross a panel of time in those steps and in twice as many, with the same noise. The finer
// run is made again with the difference of each pair of noises reversed, which cancels most of the
// random part of the difference (Giles and Szpruch 2014). What is left gives the error in the
// moments of the states, and of what the next row observes.
#pragma once

#include <map>

#include "base/workers.h"
#include "methods/steps/cloud.h"

namespace ipf {

class StepTrial {
 public:
  StepTrial(const Problem& problem, Stream& stream, Workers& workers);

  bool is_noisy() const { return draws_ > 1; }
  // The share of a step at which the finer run cuts it.
  double cut() const { return cut_; }

  // For the trials within a segment before `row`. With `mean_only`, nothing else can be wrong.
  void enter(int row, const Inputs& inputs, bool mean_only);
  // Takes ancestors from the cloud. False if all are lost.
  bool start_from(PilotCloud& cloud);
  void take_both(double start, double length, int count);
  // Of the coarse run, as the sd of a row's log-likelihood. It took steps of this `length` from
  // `start`, over a `share` of the segment.
  double error(double start, double length, double share, bool is_short);
  // Moves the cloud to where the finer run ended.
  void accept(PilotCloud& cloud) { std::swap(cloud.states, fine_); }

 private:
  void take_step(Runner& runner, const Inputs& inputs, const LaneMatrix& noise, LaneMatrix& states,
                 int lanes);
  Inputs inputs_for(double time, double length);
  double divergence(const double* coarse, const double* fine, double resolution) const;
  double divergence(int lane, double share, bool is_seen) const;

  const Problem& problem_;
  const Model& model_;
  Stream& stream_;
  Workers& workers_;
  const int draws_, lanes_;  // for each ancestor, and in all
  const double cut_;
  Runner whole_, early_, late_, arguments_, margin_;
  LaneMatrix start_, coarse_, fine_, spare_, noise_, first_, second_, seen_coarse_, seen_fine_;
  std::vector<double> lowest_, highest_;  // that each state has been
  std::map<double, Matrix> propagators_;
  Inputs inputs_;  // of the segment
  int row_ = 0;
  bool mean_only_ = false;
};

}  // namespace ipf
