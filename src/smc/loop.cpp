#include "smc/loop.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "smc/genealogy.h"

namespace ipf {

namespace {

// Judges the cloud's last row by one particle, which is drawn by these weights, and returns it.
std::vector<double> inspect(const Problem& problem, const Cloud& cloud, const Weights& weights,
                            MisfitGauge& misfit, RowReport& report) {
  const double turns = cloud.next_row * 0.6180339887498949;  // evenly spread over the rows
  std::vector<double> state = cloud.pick(weights, turns - std::floor(turns));
  report.surprise = misfit.at(cloud.next_row - 1, state.data()).surprise();
  report.stability = check_stability(problem, cloud.next_row - 1, state.data());
  return state;
}

// Particles that were drawn with later data in view are judged by the weights that look ahead too,
// which only the next turn has.
class Audit final : public TurnWatcher {
 public:
  Audit(const Problem& problem, const int particles, MisfitGauge& misfit,
        std::vector<RowReport>& reports)
      : problem_(problem),
        genealogy_(particles),
        misfit_(misfit),
        lean_(problem),
        reports_(reports) {}

  void before_move(const Cloud& cloud, const Weights& weights, const bool resampled,
                   const bool sorted, const std::vector<int>* ancestors) override {
    if (!reports_.empty()) {
      RowReport& report = reports_.back();
      const std::vector<double> state = inspect(problem_, cloud, weights, misfit_, report);
      report.lean = lean_.add(cloud.next_row - 1, state.data());
    }
    if (sorted && !plain_) plain_ = genealogy_;
    if (plain_ && resampled) plain_->weigh(weights);
    if (plain_ && ancestors != nullptr) plain_->follow(*ancestors, resampled, false);
    if (resampled) genealogy_.weigh(weights);
    if (ancestors != nullptr) genealogy_.follow(*ancestors, resampled, sorted);
  }

  Variances finish(const Cloud& cloud) {
    if (cloud.weights.log_sum == -kInf) return {};
    before_move(cloud, cloud.weights, true, false, nullptr);
    return {genealogy_.variance(), plain_ ? plain_->variance() : kNaN};
  }

 private:
  const Problem& problem_;
  Genealogy genealogy_;
  std::optional<Genealogy> plain_;  // see Variances
  MisfitGauge& misfit_;
  LeanGauge lean_;
  std::vector<RowReport>& reports_;
};

}  // namespace

void FilterLoop::check_in(const int row) {
  workers_.set_progress((row + 1.0) / schedule_.row_count());
  workers_.poll();
}

// The row before which the cloud is to be fixed, once the data in `row` are known.
int FilterLoop::choose_target(const Cloud& cloud, const int row, const int settled) const {
  int pending = 0, target = cloud.next_row;
  for (int r = target; r <= row; ++r) pending += schedule_.observed(r) ? 1 : 0;
  for (int fixed = 0; target <= row; ++target) {
    const bool wanted = target < settled && fixed < control_.most_rows_fixed_at_once;
    if (!wanted && pending - fixed <= control_.longest_lag) break;
    fixed += schedule_.observed(target) ? 1 : 0;
  }
  return target;
}

// The summary has the last turn's notes, with those that are counts summed over the turns, and
// otherwise the worst of all the turns.
bool FilterLoop::catch_up(Cloud& cloud, const int target, const int end, Turn& summary) {
  while (cloud.next_row < target) {
    Turn turn = engine_.advance(cloud, proposal_, end);
    summary.log_lik = turn.log_lik;
    summary.predictive_ess = std::min(summary.predictive_ess, turn.predictive_ess);
    summary.resampled = summary.resampled || turn.resampled;
    if (turn.failures.count >= summary.failures.count) summary.failures = turn.failures;
    for (std::size_t k = 0; k < summary.notes.size(); ++k) {
      if (turn.notes[k].is_count) turn.notes[k].value += summary.notes[k].value;
    }
    summary.notes = std::move(turn.notes);
    if (turn.log_lik == -kInf) return false;
  }
  return true;
}

// No lag can be chosen for a shock that is yet to come, so when one does the cloud goes back to its
// anchor. Anchors move on at fixed rows: that too must owe nothing to what may be thrown away.
// Resampling wears down the values of a constant, so as the data grow it is drawn again.
bool FilterLoop::fix_cloud(FilterState& state, const int row, Turn& summary) {
  Cloud& cloud = state.cloud;
  if (lag_ != kChooseLag) return catch_up(cloud, row + 1 - lag_, row + 1, summary);
  if (state.anchor.size == 0) state.anchor = state.next_anchor = cloud;
  const int records_before = schedule_.first_record[row] - schedule_.first_record[0],
            records = schedule_.first_record[row + 1] - schedule_.first_record[0];
  const bool starts_again = problem_.model.has_unknown_constant &&
                            std::floor(std::log(records) / std::log(control_.notable_ratio)) >
                                std::log(records_before) / std::log(control_.notable_ratio);
  if (starts_again) state.anchor = state.anchor.renewed();
  const bool goes_back = starts_again || proposal_.is_surprised(state.anchor, row);
  const double before = cloud.log_likelihood;
  if (goes_back) cloud = state.anchor;
  const int settled =
      goes_back && !starts_again ? cloud.next_row : proposal_.settled(cloud, row + 1);
  int target = choose_target(cloud, row, settled);
  if (starts_again) target = std::max(target, std::min(settled, row + 1 - control_.anchor_gap));
  if (!catch_up(cloud, target, row + 1, summary)) return false;
  if (goes_back) {
    summary.log_lik = cloud.log_likelihood - before;
    state.anchor = state.next_anchor = cloud;
  } else if (records_before / control_.anchor_gap != records / control_.anchor_gap) {
    state.anchor = std::exchange(state.next_anchor, cloud);
  }
  return true;
}

// A row without data cannot revise the past, so the last report is simply carried on to it.
RowReport FilterLoop::report_row(FilterState& state, const int row) {
  Cloud &cloud = state.cloud, &copy = state.report;
  const int end = row + 1;
  const double before = state.latest().log_likelihood;
  const bool revising = schedule_.observed(row) || lag_ == 0;
  const bool was_behind = copy.size > 0;
  RowReport report;
  report.turn.predictive_ess = kInf;
  report.lag = row - cloud.next_row;
  if (revising && !fix_cloud(state, row, report.turn)) return report;
  report.lag = end - cloud.next_row;
  if (cloud.next_row == end) {
    if (was_behind) copy = Cloud();
  } else {
    if (revising || !was_behind) copy = cloud;
    copy.seed = derive_seed(cloud.seed, Purpose::report, row);
    if (!catch_up(copy, end, end, report.turn)) return report;
  }
  report.ess = state.latest().weights.ess;
  report.origins = state.latest().count_origins();
  const std::vector<double> drawn =
      inspect(problem_, state.latest(), state.latest().weights, misfit_, report);
  if (was_behind || report.lag > 0) report.turn.log_lik = state.latest().log_likelihood - before;
  if (!schedule_.observed(row) && report.turn.failures.count == 0) report.turn.log_lik = 0;
  if (lag_ != kChooseLag || !schedule_.observed(row)) return report;
  if (!gauges_) gauges_.emplace(Gauges{LeanGauge(problem_), RevisionGauge(problem_)});
  report.lean = gauges_->lean.add(row, drawn.data());
  if (!state.latest().origins.empty()) report.inherited_ess = inherited_ess(state.latest());
  report.revision = gauges_->revision.at(state.latest(), report.turn.log_lik);
  return report;
}

std::vector<RowReport> FilterLoop::filter(FilterState& state, const int end,
                                          const std::vector<Recorder*>& recorders) {
  std::vector<RowReport> reports;
  for (int row = state.latest().next_row; row < end; ++row) {
    reports.push_back(report_row(state, row));
    if (reports.back().turn.log_lik == -kInf) break;
    for (Recorder* recorder : recorders) recorder->record(state.latest());
    check_in(row);
  }
  return reports;
}

// Particles that were drawn with later data in view are meant to fit those too. Their own weights
// are uneven by design, so their predictive weights say how many of them count.
Likelihood FilterLoop::look_ahead(Cloud& cloud, TurnRecorder* recorder) {
  const int rows = schedule_.row_count(), lag = lag_ == kChooseLag ? rows : lag_;
  std::vector<RowReport> reports;
  reports.reserve(rows);
  // A constant has only the values that were drawn for the first row, so their loss is followed.
  if (problem_.model.has_unknown_constant) cloud.follow_origins();
  Audit audit(problem_, cloud.size, misfit_, reports);
  for (int row = cloud.next_row; row < rows; ++row) {
    const int end = row + 1 + std::min(lag, rows - row - 1);
    Turn turn = engine_.advance(cloud, proposal_, end,
                                recorder ? recorder->noise_record(row) : nullptr, &audit);
    const double ess = end > row + 1 ? turn.predictive_ess : cloud.weights.ess;
    if (!schedule_.observed({row, end}) && turn.failures.count == 0) turn.log_lik = 0;
    reports.push_back({std::move(turn), ess, end - row - 1});
    if (cloud.weights.log_sum == -kInf) break;
    if (recorder != nullptr) recorder->record(cloud, engine_, reports.back().turn);
    check_in(row);
  }
  if (!cloud.origins.empty()) reports.back().origins = cloud.count_origins();
  const Variances variances = audit.finish(cloud);
  return {std::move(reports), variances};
}

}  // namespace ipf
