// R's entry points to the filters and the smoother.
#include <numeric>

#include "methods/kalman.h"
#include "methods/smoother/smoother.h"
#include "path/structure.h"
#include "r/run.h"

using Rcpp::as;
using Rcpp::Named;

// [[Rcpp::export(rng = false)]]
Rcpp::List core_filter(const Rcpp::List& task, const Rcpp::List& settings, SEXP progress) {
  Run run(task, settings, progress);
  Estimates estimates(run, settings);
  if (run.first_row() == 0) {
    run.state.cloud.origins.resize(run.state.cloud.size);
    std::iota(run.state.cloud.origins.begin(), run.state.cloud.origins.end(), 0);
  }
  Rcpp::List result = estimates.wrap(wrap_reports(run.filter(estimates.recorders())));
  result.push_back(run.saved_state(), "state");
  return result;
}

// [[Rcpp::export(rng = false)]]
Rcpp::List core_smoother(const Rcpp::List& task, const Rcpp::List& settings, SEXP progress) {
  Run run(task, settings, progress);
  Estimates estimates(run, settings);
  const ipf::SmootherRule rule{as<bool>(settings["rejoin"]), as<int>(settings["depth"])};
  const ipf::SmootherResult smoothed =
      ipf::run_smoother(run.task.problem, run.method.loop(), run.state.cloud, rule,
                        estimates.recorders(), run.workers);
  Rcpp::List result =
      estimates.wrap(wrap_reports(smoothed.forward.reports, smoothed.forward.variance));
  result.push_back(Rcpp::wrap(smoothed.distinct), "distinct");
  return result;
}

// [[Rcpp::export(rng = false)]]
Rcpp::List core_likelihood(const Rcpp::List& task, const Rcpp::List& settings, SEXP progress) {
  Run run(task, settings, progress);
  const ipf::Likelihood likelihood = run.method.loop().look_ahead(run.state.cloud);
  return wrap_reports(likelihood.reports, likelihood.variance);
}

// Whether the model is linear and Gaussian, so that the Kalman filter and the guides are exact.
// [[Rcpp::export(rng = false)]]
bool core_is_linear(SEXP core) {
  const ipf::Derivatives& structure = Rcpp::XPtr<CompiledModel>(core)->model.derivatives();
  return structure.linear_dynamics && structure.linear_observations &&
         structure.steps[ipf::kInitialStep].linear;
}

// Whether each particle's F is quadratic at every row.
// [[Rcpp::export(rng = false)]]
bool core_all_quadratic(const Rcpp::List& task) {
  const Task parts(task);
  for (int row = 0; row < parts.schedule.row_count(); ++row) {
    if (!ipf::quadratic_in_noise(parts.problem, row, false)) return false;
  }
  return true;
}

// The states of paths that were lost stay NA.
// [[Rcpp::export(rng = false)]]
Rcpp::List core_simulate(const Rcpp::List& task, const Rcpp::List& settings, SEXP progress) {
  Run run(task, settings, progress);
  const Columns states(run.state_count(),
                       R_xlen_t{run.row_count() - run.first_row()} * run.state.cloud.size);
  ipf::ParticleRecorder keeper(nullptr, states.pointers, run.first_row());
  const Rcpp::List reports = wrap_reports(run.filter({&keeper}));
  return Rcpp::List::create(Named("reports") = reports, Named("states") = states.list);
}

// It goes on from `state` if there is one. `watch` is called with each row, counted from 1, and the
// mean and a root of the covariance that were predicted for it.
// [[Rcpp::export(rng = false)]]
Rcpp::List core_kalman(const Rcpp::List& task, SEXP progress, SEXP state = R_NilValue,
                       SEXP watch = R_NilValue) {
  const Task parts(task);
  ipf::Workers workers = make_workers(1, progress);
  ipf::KalmanState start;
  if (!Rf_isNull(state)) {
    const Rcpp::List saved(state);
    start = {as<int>(saved["rows_done"]), ipf::Gaussian(as_vector(saved["mean"]))};
    start.belief.root = as_matrix(saved["root"]);
  }
  ipf::KalmanWatch show;
  if (!Rf_isNull(watch)) {
    show = [call = Rcpp::Function(watch)](const ipf::KalmanState& predicted) {
      call(predicted.rows_done + 1, wrap_vector(predicted.belief.mean),
           wrap_matrix(predicted.belief.root));
    };
  }
  const ipf::KalmanResult result = ipf::run_kalman(parts.problem, workers, start, show);
  const ipf::KalmanState& last = result.last;
  return Rcpp::List::create(
      Named("mean") = result.mean, Named("sd") = result.sd, Named("log_lik") = result.log_lik,
      Named("surprise") = result.surprise,
      Named("state") = Rcpp::List::create(Named("rows_done") = last.rows_done,
                                          Named("mean") = wrap_vector(last.belief.mean),
                                          Named("root") = wrap_matrix(last.belief.root)));
}
