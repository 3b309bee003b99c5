// The paper's statistic: the lag-one autocorrelation of a filter's estimated increments.
#pragma once

#include <vector>

#include "smc/loop.h"

namespace ipf {

// An increment is the filter's mean at a row with data, less what the dynamics made of the cloud at
// the row before. At the true parameters these have mean 0 given the past, whatever the drift.
class IncrementRecorder final : public Recorder {
 public:
  IncrementRecorder(const Problem& problem, Workers& workers);

  // The next record is of the row that follows this cloud.
  void start_from(const Cloud& cloud);
  void record(const Cloud& cloud) override;

  // For each state, over the pairs of neighbouring increments.
  struct Sums {
    double last = 0, products = 0, later_squares = 0, earlier_squares = 0;
  };
  const std::vector<Sums>& sums() const { return sums_; }

 private:
  void forecast(const Cloud& cloud);

  const Model& model_;
  const Schedule& schedule_;
  const Schedule unconditioned_;
  Stepper stepper_;
  Cloud copy_;
  Vector forecast_;
  std::vector<Sums> sums_;
  bool expecting_ = false, has_last_ = false;
};

// Pooled over the subjects, and averaged over those of `states` that have any increments. NaN if
// none has.
double autocorrelation(const std::vector<std::vector<IncrementRecorder::Sums>>& subjects,
                       const std::vector<int>& states);

// Filters the rest of the schedule, and records each row. With a positive `segment`, the record of
// each stretch of that many rows comes from a copy of the filter that does not resample there.
std::vector<RowReport> record_increments(IncrementRecorder& recorder, FilterState& state,
                                         Proposal& proposal, const Problem& problem,
                                         ResamplingRule rule, int lag, int segment,
                                         Workers& workers);

}  // namespace ipf
