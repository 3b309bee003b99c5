// R's entry points to predictions. Each calls `watch` with a row, counted from 1, and the states
// and weights of a cloud there, so that only one cloud is held at a time.
#include "r/run.h"
#include "smc/bootstrap.h"
#include "smc/summary.h"

namespace {

class Watcher : public ipf::Recorder {
 public:
  Watcher(const ipf::Problem& problem, const Rcpp::Function& watch)
      : rows_before_(problem.schedule.rows_before), watch_(watch) {}

  void record(const ipf::Cloud& cloud) override {
    const std::vector<double> weights = cloud.weights.values();
    guarded([&] { return watch_(rows_before_ + cloud.next_row, wrap_states(cloud), weights); });
  }

 private:
  const int rows_before_;
  const Rcpp::Function& watch_;
};

// Its steps still land on exact data, but nothing is weighted by them.
ipf::Schedule without_records(ipf::Schedule schedule) {
  std::fill(schedule.first_record.begin(), schedule.first_record.end(), 0);
  return schedule;
}

// A filter's own particles at a row have seen its data, so a copy of those at the row before is
// taken there by the dynamics alone.
class StepAhead final : public Watcher {
 public:
  StepAhead(const ipf::Problem& problem, ipf::Workers& workers, const Rcpp::Function& watch)
      : Watcher(problem, watch),
        schedule_(problem.schedule),
        blind_(without_records(schedule_)),
        dynamics_({problem.model, problem.parameters, blind_, problem.control}, workers),
        engine_({ipf::Resampling::systematic, 0}, workers) {}

  void record(const ipf::Cloud& cloud) override {
    const int row = cloud.next_row;
    if (row == schedule_.row_count() || !schedule_.observed(row)) return;
    copy_ = cloud;
    copy_.seed = ipf::derive_seed(cloud.seed, ipf::Purpose::observe, row);
    if (engine_.advance(copy_, dynamics_, row + 1).log_lik > -ipf::kInf) Watcher::record(copy_);
  }

 private:
  const ipf::Schedule& schedule_;
  const ipf::Schedule blind_;
  ipf::BootstrapProposal dynamics_;
  ipf::Engine engine_;
  ipf::Cloud copy_;
};

}  // namespace

// Shows the cloud at each row that the run covers. With `step_ahead` it shows instead the
// distribution at each row with data, given the rows before it.
// [[Rcpp::export(rng = false)]]
Rcpp::List core_forecast(const Rcpp::List& task, const Rcpp::List& settings, SEXP progress,
                         const Rcpp::Function& watch, const bool step_ahead = false) {
  CloudRun run(task, settings, progress, true);
  run.for_each_subject([&](const int subject, const ipf::Problem& problem, ipf::Workers& workers) {
    ipf::FilterState state = run.take_state(subject);
    const std::unique_ptr<Watcher> watcher =
        step_ahead ? std::make_unique<StepAhead>(problem, workers, watch)
                   : std::make_unique<Watcher>(problem, watch);
    if (step_ahead) watcher->record(state.latest());
    const ipf::Method method(run.method, problem, workers);
    return Outcome{run.first_row(subject),
                   method.filter().filter(state, problem.schedule.row_count(), {watcher.get()})};
  });
  return run.wrap();
}

// For each column of equally weighted `draws`, a column as in a filter's summary. NA is left out.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix core_summarise(const Rcpp::NumericMatrix& draws, const Rcpp::List& settings) {
  const std::vector<double> probabilities = as_probabilities(settings);
  ipf::Matrix summaries = ipf::Matrix::Constant(2 + static_cast<int>(probabilities.size()), draws.ncol(), NA_REAL);
  std::vector<double> known;
  for (int j = 0; j < draws.ncol(); ++j) {
    const Rcpp::NumericMatrix::ConstColumn column = draws.column(j);
    known.clear();
    std::copy_if(column.begin(), column.end(), std::back_inserter(known), [](const double x) { return std::isfinite(x); });
    if (known.empty()) continue;
    ipf::Cloud cloud(static_cast<int>(known.size()), 1);
    std::copy(known.begin(), known.end(), cloud.states.data());
    summaries.col(j) = ipf::ConstVectorView(ipf::summarise(cloud, 0, probabilities).data(), summaries.rows());
  }
  return wrap_matrix(summaries);
}
