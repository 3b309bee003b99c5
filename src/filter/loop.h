// The filter loop, which every particle method runs through.
#pragma once

#include <vector>

#include "filter/engine.h"
#include "filter/recorder.h"

namespace ipf {

struct RowReport {
  Turn turn;
  double ess = 0;
};

// Takes the cloud through the rest of the timeline. If every weight becomes 0 it stops there: the
// last report then has a log-likelihood of -Inf, and that row is not recorded.
std::vector<RowReport> run_filter(Cloud& cloud, Proposal& proposal, const Timeline& timeline,
                                  ResamplingRule rule, Seed seed,
                                  const std::vector<Recorder*>& recorders, Workers& workers);

}  // namespace ipf
