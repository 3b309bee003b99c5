#include "methods/tracking/handover.h"

#include <cmath>
#include <optional>
#include <utility>

#include "methods/tracking/tracker.h"
#include "smc/summary.h"

namespace ipf {
namespace {

Eigen::ArrayXd state_variances(const Cloud& cloud) {
  Eigen::ArrayXd variances(cloud.state_count);
  const std::vector<double> centre = cloud.pick(cloud.weights, 0.5);
  for (int i = 0; i < cloud.state_count; ++i) {
    const auto [shift, square] = moments_about(cloud, i, centre[i]);
    variances[i] = std::max(0.0, square - shift * shift);
  }
  return variances;
}

// Then the exact filter's redraws serve better than a kernel, which would blur their modes.
bool has_only_constants(const Model& model) {
  return std::count(model.kinds.begin(), model.kinds.end(), StateKind::constant) ==
         model.carried_count;
}

class Handover final : public Filter {
 public:
  Handover(std::unique_ptr<Filter> exact, const Proposal& proposal, const Problem& problem,
           Workers& workers)
      : exact_(std::move(exact)),
        blank_notes_(proposal.notes()),
        problem_(problem),
        workers_(workers),
        stepper_(problem, workers) {
    for (Note& note : blank_notes_) note.value = kNaN;
  }

  std::vector<RowReport> filter(FilterState& state, const int end,
                                const std::vector<Recorder*>& recorders) override {
    std::vector<RowReport> reports;
    for (int row = state.latest().next_row; row < end; ++row) {
      RowReport& report = reports.emplace_back(state.is_tracking ? track(state) : try_exact(state));
      if (state.is_tracking) report.turn.notes = blank_notes_;
      report.turn.notes.push_back({"approximate", state.is_tracking ? 1.0 : 0.0});
      if (report.turn.log_lik == -kInf) break;
      for (Recorder* recorder : recorders) recorder->record(state.latest());
      workers_.set_progress((row + 1.0) / problem_.schedule.row_count());
    }
    return reports;
  }

 private:
  RowReport track(FilterState& state) {
    if (!tracker_) tracker_.emplace(problem_, workers_);
    workers_.poll();
    return tracker_->advance(state.cloud);
  }

  // A cloud that has lost the track understates its spread. So where a long lag also points to a
  // lack of noise, the tracker's spread over the later rows is the judge of that.
  RowReport try_exact(FilterState& state) {
    const Control& control = problem_.control;
    const int row = state.latest().next_row;
    const double floor = worn_size(state.latest());
    const Eigen::ArrayXd variances = state_variances(state.latest());
    const RowReport report = exact_->filter(state, row + 1, {}).front();
    const bool has_collapsed = report.ess < floor;
    if (row == 0 || !(has_collapsed || report.origins < floor)) return report;
    if (has_only_constants(problem_.model)) return report;
    // Noise that spans the spaces between the particles parts their clones as a kernel would.
    const double spacing = std::pow(state.cloud.size, -1.0 / state.cloud.state_count);
    const double share =
        std::min(std::pow(control.little_noise, has_collapsed ? 1 : 2), spacing * spacing);
    const bool is_certain = noise_is_below(share * variances, row);
    if (!is_certain && !(has_collapsed && 2 * report.lag > control.longest_lag)) return report;

    FilterState fresh{state.cloud.renewed(), {}};
    fresh.cloud.origins.clear();
    fresh.is_tracking = true;
    RowReport tracked;
    Eigen::ArrayXd usual = Eigen::ArrayXd::Zero(variances.size());
    while (fresh.cloud.next_row <= row) {
      tracked = track(fresh);
      if (tracked.turn.log_lik == -kInf) return report;
      const int later = fresh.cloud.next_row - row / 2;
      if (later > 0) usual += (state_variances(fresh.cloud) - usual) / later;
    }
    if (!is_certain && !noise_is_below(share * usual, row)) return report;
    state = std::move(fresh);
    return tracked;
  }

  // Whether the rows up to `last` add no more than this to each state's variance, on average. Twins
  // of some paths of the dynamics show that, as a noise may be off for a while, or in some states.
  bool noise_is_below(const Eigen::ArrayXd& most, const int last) {
    Cloud paths(kLaneGroup, problem_.model.state_count);
    Stream stream(0, Purpose::probe, 0);
    Failures ignored;
    stepper_.advance(0, paths.block(0), stream, ignored);
    Eigen::ArrayXd left = last * most;
    for (int row = 1; row <= last; ++row) {
      Cloud twins = paths;
      for (Cloud* each : {&paths, &twins}) stepper_.advance(row, each->block(0), stream, ignored);
      for (int i = 0; i < paths.state_count; ++i) {
        add_row(twins.states[i], -1, paths.states[i], kLaneGroup);
        left[i] -= moments_about(twins, i, 0)[1] / 2;
      }
      if (!(left >= 0).all()) return false;
    }
    return true;
  }

  const std::unique_ptr<Filter> exact_;
  std::vector<Note> blank_notes_;
  const Problem problem_;
  Workers& workers_;
  Stepper stepper_;
  std::optional<Tracker> tracker_;
};

}  // namespace

// No renewed particle would meet data that have no error.
std::unique_ptr<Filter> with_tracking(std::unique_ptr<Filter> exact, const Proposal& proposal,
                                      const Problem& problem, Workers& workers) {
  if (!problem.model.equations.exact.empty()) return exact;
  return std::make_unique<Handover>(std::move(exact), proposal, problem, workers);
}

}  // namespace ipf
