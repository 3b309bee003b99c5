#include "filter/loop.h"

namespace ipf {

std::vector<RowReport> run_filter(Cloud& cloud, Proposal& proposal, const Timeline& timeline,
                                  const ResamplingRule rule, const Seed seed,
                                  const std::vector<Recorder*>& recorders, Workers& workers) {
  Engine engine(rule, workers);
  std::vector<RowReport> reports;
  for (int row = cloud.next_row; row < timeline.row_count(); ++row) {
    Turn turn = engine.advance(cloud, proposal, row + 1, seed);
    if (!timeline.observed(row) && turn.failures.count == 0) turn.log_lik = 0;  // but for rounding
    reports.push_back({turn, cloud.weights.ess});
    if (turn.log_lik == -kInf) break;
    for (Recorder* recorder : recorders) recorder->record(cloud);
    workers.set_progress((row + 1.0) / timeline.row_count());
    workers.poll();
  }
  return reports;
}

}  // namespace ipf
