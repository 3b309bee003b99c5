// What every method that keeps a cloud offers: it goes through the rows, and lets recorders watch.
#pragma once

#include <vector>

#include "model/stability.h"
#include "smc/recorder.h"

namespace ipf {

inline constexpr int kChooseLag = -1;

struct RowReport {
  Turn turn;
  double ess = 0;
  int lag = 0;
  double origins = kNaN;                                      // see Cloud::count_origins()
  double surprise = 0;                                        // see Misfit
  double lean = kNaN, revision = kNaN, inherited_ess = kNaN;  // see gauges.h
  Stability stability = Stability::unchecked;
};

// All that a filter needs to go on with more rows.
struct FilterState {
  // The filtering distribution at the last row that was reported.
  const Cloud& latest() const { return report.size > 0 ? report : cloud; }

  Cloud cloud;
  Cloud report;  // a copy of the cloud taken up to that row, or empty if the cloud is there itself
  // Two earlier forms of the cloud, or empty. It can go back to the first, which the second
  // replaces.
  Cloud anchor{}, next_anchor{};
  bool is_tracking = false;  // see with_tracking()
};

class Filter {
 public:
  virtual ~Filter() = default;

  // Goes on up to, but not including, row `end`. It stops early if every weight becomes 0. The last
  // report then has a log-likelihood of -Inf, and that row is not recorded.
  virtual std::vector<RowReport> filter(FilterState& state, int end,
                                        const std::vector<Recorder*>& recorders) = 0;
};

}  // namespace ipf
