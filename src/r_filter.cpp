// R's entry points to the filters.
#include "convert.h"
#include "filter/kalman.h"
#include "filter/methods.h"

using Rcpp::as;
using Rcpp::Named;

namespace {

Rcpp::List numeric_columns(const int count, const R_xlen_t length) {
  Rcpp::List columns(count);
  for (int i = 0; i < count; ++i) columns[i] = Rcpp::NumericVector(length);
  return columns;
}

std::vector<double*> pointers_to(const Rcpp::List& columns) {
  std::vector<double*> pointers;
  for (R_xlen_t i = 0; i < columns.size(); ++i) pointers.push_back(REAL(columns[i]));
  return pointers;
}

ipf::Method as_method(const Rcpp::List& settings) {
  ipf::Method method{as<std::string>(settings["method"]), {}};
  const Rcpp::NumericVector options = settings["map_options"];
  for (R_xlen_t i = 0; i < options.size(); ++i) {
    method.options[as<std::vector<std::string>>(options.names())[i]] = options[i];
  }
  return method;
}

// What every particle method starts from.
struct Run {
  Run(const Rcpp::List& bound, const Rcpp::List& data, const Rcpp::List& settings, SEXP progress)
      : model(as_model(bound)),
        timeline(as_timeline(data)),
        workers(make_workers(as<int>(settings["threads"]), progress)),
        proposal(ipf::make_proposal(as_method(settings), model, timeline, workers)),
        rule{ipf::resampling_named(as<std::string>(settings["resampling"])),
             as<double>(settings["ess_threshold"])},
        seed(as_seed(as<double>(settings["seed"]), as<int>(settings["replicate"]) - 1)),
        cloud(as<int>(settings["n_particles"]), model.state_count) {}

  Rcpp::List go(const std::vector<ipf::Recorder*>& recorders) {
    return wrap_reports(
        ipf::run_filter(cloud, *proposal, timeline, rule, seed, recorders, workers));
  }

  const ipf::Model model;
  const ipf::Timeline timeline;
  ipf::Workers workers;
  const std::unique_ptr<ipf::Proposal> proposal;
  const ipf::ResamplingRule rule;
  const ipf::Seed seed;
  ipf::Cloud cloud;
};

}  // namespace

// [[Rcpp::export(rng = false)]]
Rcpp::List core_filter(const Rcpp::List& bound, const Rcpp::List& timeline,
                       const Rcpp::List& settings, SEXP progress) {
  Run run(bound, timeline, settings, progress);
  const int rows = run.timeline.row_count(), states = run.model.state_count;
  const int first_kept = as<bool>(settings["keep_particles"]) ? 0 : rows - 1;
  const R_xlen_t kept = R_xlen_t{rows - first_kept} * run.cloud.size;

  const Rcpp::List summaries = numeric_columns(4, R_xlen_t{rows} * states);
  const std::vector<double*> to = pointers_to(summaries);
  ipf::SummaryRecorder summariser({to[0], to[1], to[2], to[3]}, as<double>(settings["level"]),
                                  run.workers);
  Rcpp::NumericVector weight(kept);
  const Rcpp::List particles = numeric_columns(states, kept);
  ipf::ParticleRecorder keeper(weight.begin(), pointers_to(particles), first_kept, NA_REAL);
  const Rcpp::List reports = run.go({&summariser, &keeper});
  return Rcpp::List::create(Named("reports") = reports, Named("summaries") = summaries,
                            Named("weight") = weight, Named("particles") = particles);
}

// [[Rcpp::export(rng = false)]]
Rcpp::List core_likelihood(const Rcpp::List& bound, const Rcpp::List& timeline,
                           const Rcpp::List& settings, SEXP progress) {
  return Run(bound, timeline, settings, progress).go({});
}

// [[Rcpp::export(rng = false)]]
Rcpp::List core_simulate(const Rcpp::List& bound, const Rcpp::List& timeline,
                         const Rcpp::List& settings, SEXP progress) {
  Run run(bound, timeline, settings, progress);
  const Rcpp::List states =
      numeric_columns(run.model.state_count, R_xlen_t{run.timeline.row_count()} * run.cloud.size);
  for (double* column : pointers_to(states)) std::fill_n(column, Rf_xlength(states[0]), NA_REAL);
  ipf::ParticleRecorder keeper(nullptr, pointers_to(states), 0, NA_REAL);
  const Rcpp::List reports = run.go({&keeper});
  return Rcpp::List::create(Named("reports") = reports, Named("states") = states);
}

// [[Rcpp::export(rng = false)]]
Rcpp::List core_kalman(const Rcpp::List& bound, const Rcpp::List& timeline, SEXP progress) {
  ipf::Workers workers = make_workers(1, progress);
  const ipf::KalmanResult result = ipf::run_kalman(as_model(bound), as_timeline(timeline), workers);
  return Rcpp::List::create(Named("mean") = result.mean, Named("sd") = result.sd,
                            Named("log_lik") = result.log_lik,
                            Named("last_covariance") = result.last_covariance);
}
