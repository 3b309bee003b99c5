// R's entry points to predictions. Each calls `watch` with a row, counted from 1, and the states
// and weights of a cloud there, so that only one cloud is held at a time.
#include "r/run.h"
#include "smc/bootstrap.h"

namespace {

void show(const Rcpp::Function& watch, const ipf::Cloud& cloud) {
  const Rcpp::NumericVector weights = Rcpp::wrap(cloud.weights.values());
  watch(cloud.next_row, wrap_states(cloud), weights);
}

class Watcher final : public ipf::Recorder {
 public:
  explicit Watcher(const Rcpp::Function& watch) : watch_(watch) {}
  void record(const ipf::Cloud& cloud) override { show(watch_, cloud); }

 private:
  const Rcpp::Function& watch_;
};

ipf::Schedule without_data(ipf::Schedule schedule) {
  std::fill(schedule.first_record.begin(), schedule.first_record.end(), 0);
  return schedule;
}

// A filter's own particles at a row have seen its data, so a copy of those at the row before is
// taken there by the dynamics alone.
class StepAhead final : public ipf::Recorder {
 public:
  StepAhead(Run& run, const Rcpp::Function& watch)
      : schedule_(run.task.schedule),
        blind_(without_data(schedule_)),
        dynamics_({run.task.problem.model, run.task.parameters, blind_, run.task.control},
                  run.workers),
        engine_({ipf::Resampling::systematic, 0}, run.workers),
        watch_(watch) {}

  void record(const ipf::Cloud& cloud) override {
    const int row = cloud.next_row;
    if (row == schedule_.row_count() || !schedule_.observed(row)) return;
    copy_ = cloud;
    copy_.seed = ipf::derive_seed(cloud.seed, ipf::Purpose::observe, row);
    if (engine_.advance(copy_, dynamics_, row + 1).log_lik > -ipf::kInf) show(watch_, copy_);
  }

 private:
  const ipf::Schedule& schedule_;
  const ipf::Schedule blind_;
  ipf::BootstrapProposal dynamics_;
  ipf::Engine engine_;
  ipf::Cloud copy_;
  const Rcpp::Function& watch_;
};

}  // namespace

// Shows the cloud at each row that the run covers.
// [[Rcpp::export(rng = false)]]
Rcpp::List core_forecast(const Rcpp::List& task, const Rcpp::List& settings, SEXP progress,
                         const Rcpp::Function& watch) {
  Run run(task, settings, progress);
  Watcher watcher(watch);
  return wrap_reports(run.filter({&watcher}));
}

// Shows the distribution at each row with data, given the rows before it.
// [[Rcpp::export(rng = false)]]
Rcpp::List core_step_ahead(const Rcpp::List& task, const Rcpp::List& settings, SEXP progress,
                           const Rcpp::Function& watch) {
  Run run(task, settings, progress);
  StepAhead predictor(run, watch);
  predictor.record(run.state.latest());
  return wrap_reports(run.filter({&predictor}));
}
