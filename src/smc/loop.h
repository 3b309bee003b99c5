// The filter loop, which every particle method runs through.
#pragma once

#include <optional>
#include <vector>

#include "model/misfit.h"
#include "smc/filter.h"
#include "smc/gauges.h"

namespace ipf {

// Of a log-likelihood, where they were estimated. The first counts on quasi-Monte Carlo draws to
// cancel, and the second, for a run that had such draws, does not.
struct Variances {
  double own = kNaN, plain = kNaN;
};

struct Likelihood {
  std::vector<RowReport> reports;
  Variances variances;
};

class FilterLoop final : public Filter {
 public:
  FilterLoop(Proposal& proposal, const Problem& problem, const ResamplingRule rule, const int lag,
             Workers& workers)
      : proposal_(proposal),
        problem_(problem),
        schedule_(problem.schedule),
        control_(problem.control),
        lag_(lag),
        workers_(workers),
        engine_(rule, workers),
        misfit_(problem) {}

  // Causal: the cloud stays `lag` rows behind the data, and each report is a throwaway copy of it
  // that covers the rest. With kChooseLag the proposal says how far behind.
  std::vector<RowReport> filter(FilterState& state, int end,
                                const std::vector<Recorder*>& recorders) override;

  // For the likelihood and the smoother: the proposal sees `lag` rows past the cloud's next one, or
  // with kChooseLag all of them. It stops early as filter() does.
  Likelihood look_ahead(Cloud& cloud, TurnRecorder* recorder = nullptr);

 private:
  struct Gauges {
    LeanGauge lean;
    RevisionGauge revision;
  };

  int choose_target(const Cloud& cloud, int row, int settled) const;
  bool fix_cloud(FilterState& state, int row, Turn& summary);
  RowReport report_row(FilterState& state, int row);
  bool catch_up(Cloud& cloud, int target, int end, Turn& summary);
  void check_in(int row);

  Proposal& proposal_;
  const Problem problem_;
  const Schedule& schedule_;
  const Control& control_;
  const int lag_;
  Workers& workers_;
  Engine engine_;
  MisfitGauge misfit_;
  std::optional<Gauges> gauges_;  // of a filter that chooses its lag
};

}  // namespace ipf
