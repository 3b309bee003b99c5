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
  CloudRun run(task, settings, R_NilValue);
  std::vector<std::vector<ipf::IncrementRecorder::Sums>> sums(run.task.subject_count());
  run.for_each_subject([&](const int subject, const ipf::Problem& problem, ipf::Workers& workers) {
    ipf::FilterState state = run.take_state(subject);
    ipf::IncrementRecorder recorder(problem, workers);
    const ipf::Method method(run.method, problem, workers);
    Outcome outcome{0, ipf::record_increments(recorder, state, method.proposal(), problem,
                                              run.method.rule, run.method.lag, segment, workers)};
    sums[subject] = recorder.sums();
    return outcome;
  });
  return run.wrap([&] {
    return Rcpp::List::create(Named("autocorrelation") = ipf::autocorrelation(sums, states));
  });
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
