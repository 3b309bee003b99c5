// The filter loop, which every particle method runs through.
#pragma once

#include <vector>

#include "smc/engine.h"
#include "smc/recorder.h"

namespace ipf {

inline constexpr int kChooseLag = -1;

struct RowReport {
  Turn turn;
  double ess = 0;
  int lag = 0;
};

// All that a filter needs to go on with more rows.
struct FilterState {
  // The filtering distribution at the last row that was reported.
  const Cloud& latest() const { return report.size > 0 ? report : cloud; }

  Cloud cloud;
  Cloud report;  // a copy of the cloud taken up to that row, or empty if the cloud is there itself
};

// Both loops stop if every weight becomes 0. The last report then has a log-likelihood of -Inf, and
// that row is not recorded.
class FilterLoop {
 public:
  FilterLoop(Proposal& proposal, const Schedule& schedule, const ResamplingRule rule,
             Workers& workers)
      : proposal_(proposal), schedule_(schedule), workers_(workers), engine_(rule, workers) {}

  // Causal: the cloud stays `lag` rows behind the data, and each report is a throwaway copy of it
  // that covers the rest. With kChooseLag the proposal says how far behind.
  std::vector<RowReport> filter(FilterState& state, int lag,
                                const std::vector<Recorder*>& recorders);

  // For the likelihood and the smoother: the proposal sees `reach` rows past the cloud's next one.
  std::vector<RowReport> look_ahead(Cloud& cloud, int reach, TurnRecorder* recorder = nullptr);

 private:
  int choose_target(const Cloud& cloud, int row, int lag);
  RowReport report_row(FilterState& state, int row, int lag);
  bool catch_up(Cloud& cloud, int target, int end, Turn& summary);
  void check_in(int row);

  Proposal& proposal_;
  const Schedule& schedule_;
  Workers& workers_;
  Engine engine_;
};

}  // namespace ipf
