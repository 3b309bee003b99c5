// R's entry points to where the steps end.
#include "methods/steps/pilot.h"
#include "model/switches.h"
#include "r/task.h"

using Rcpp::Named;

// The times at which the dynamics switch, each with the `span` that it lies in, counted from 1.
// Each span has a column of `covariates`. It gives up past `most`.
// [[Rcpp::export(rng = false)]]
Rcpp::List core_switches(SEXP core, const std::vector<double>& from, const std::vector<double>& to,
                         SEXP covariates, const double most) {
  const ipf::SwitchFinder& finder = as_compiled(core).model.switches;
  const ipf::Matrix values = as_matrix(covariates);
  std::vector<double> times;
  std::vector<int> spans;
  for (int k = 0; k < static_cast<int>(from.size()) && !finder.is_empty(); ++k) {
    const std::vector<double> own =
        finder.between(from[k], to.at(k), {values.data() + k * values.rows()},
                       most - static_cast<double>(times.size()));
    times.insert(times.end(), own.begin(), own.end());
    spans.resize(times.size(), k + 1);
  }
  return Rcpp::List::create(Named("span") = spans, Named("time") = times);
}

// The panels of all the subjects, and the `unresolved` rows, with rows and segments counted from 1.
// [[Rcpp::export(rng = false)]]
Rcpp::List core_choose_steps(const Rcpp::List& task, const double tolerance,
                             const double most_steps, SEXP progress) {
  const Task parts(task);
  ipf::Workers workers = make_workers(1, progress);
  std::vector<int> segments, counts, unresolved;
  std::vector<double> starts, lengths;
  double total = 0;
  for (int subject = 0, before = 0; subject < parts.subject_count(); ++subject) {
    const ipf::Problem problem = parts.problem(subject);
    const auto report = [&](const double row) {
      workers.set_progress((subject + row / problem.schedule.row_count()) / parts.subject_count());
    };
    const ipf::ChosenSteps chosen =
        choose_steps(problem, tolerance, most_steps - total, workers, report);
    for (const ipf::Panel& panel : chosen.panels) {
      segments.push_back(before + panel.segment + 1);
      counts.push_back(panel.step_count);
      starts.push_back(panel.start);
      lengths.push_back(panel.step_length);
    }
    for (const int row : chosen.unresolved)
      unresolved.push_back(problem.schedule.rows_before + row + 1);
    before += static_cast<int>(problem.schedule.segments.size());
    total += chosen.count;
  }
  return Rcpp::List::create(Named("segment") = segments, Named("count") = counts,
                            Named("start") = starts, Named("step_length") = lengths,
                            Named("unresolved") = unresolved);
}
