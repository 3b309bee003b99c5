// R's entry points to the estimators.
#include "methods/increments.h"
#include "methods/robbins_monro.h"
#include "r/run.h"

using Rcpp::as;
using Rcpp::Named;

// `states` are counted from 0, and a `segment` of 0 means that there are none.
// [[Rcpp::export(rng = false)]]
Rcpp::List core_increments(const Rcpp::List& task, const Rcpp::List& settings,
                           const std::vector<int>& states, const int segment) {
  Run run(task, settings, R_NilValue);
  ipf::IncrementRecorder recorder(run.task.problem, run.workers);
  const ipf::MethodSettings method = as_method(settings);
  const Rcpp::List reports = wrap_reports(
      ipf::record_increments(recorder, run.state, run.method.proposal(), run.task.problem,
                             method.rule, method.lag, segment, run.workers));
  return Rcpp::List::create(Named("reports") = reports,
                            Named("autocorrelation") = recorder.autocorrelation(states));
}

// `statistic` binds the model at a point, which only R can do, and runs the filter there. Without
// `rule$gains` the loop finds its own.
// [[Rcpp::export(rng = false)]]
Rcpp::List core_identify(const Rcpp::Function& statistic, const std::vector<double>& start,
                         const Rcpp::List& rule) {
  static const char* const outcomes[] = {"finished", "settled", "unsettled", "unresponsive",
                                         "stuck"};
  const ipf::Statistic evaluate = [&](const ipf::Point& point, const int replicate) {
    return as<ipf::Point>(statistic(point, replicate + 1));
  };
  const ipf::Approximation trace =
      Rf_isNull(rule["gains"])
          ? ipf::find_root(evaluate, start,
                           {as<int>(rule["n_iter"]), as<double>(rule["tolerance"]),
                            as<ipf::Point>(rule["least_units"])})
          : ipf::follow_gains(evaluate, start, as<std::vector<double>>(rule["gains"]));
  return Rcpp::List::create(Named("points") = trace.points, Named("statistics") = trace.statistics,
                            Named("outcome") = outcomes[static_cast<int>(trace.outcome)],
                            Named("averaged") = trace.averaged);
}
