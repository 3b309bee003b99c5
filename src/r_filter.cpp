// R's entry points to the filters and the smoother.
#include <numeric>

#include "methods/gaussian_summary.h"
#include "methods/smoother/other_parameters.h"
#include "methods/smoother/smoother.h"
#include "path/structure.h"
#include "proposals/sparse/neighbourhood.h"
#include "r/run.h"

using Rcpp::as;
using Rcpp::Named;

namespace {

using Plans = std::vector<ipf::LearnedPlan>;  // of each subject

template <class State>
Rcpp::List wrap_each(const std::vector<State>& states) {
  Rcpp::List list(states.size());
  for (std::size_t k = 0; k < states.size(); ++k) list[k] = wrap_state(states[k]);
  return list;
}

}  // namespace

// [[Rcpp::export(rng = false)]]
Rcpp::List core_filter(const Rcpp::List& task, const Rcpp::List& settings, SEXP progress) {
  CloudRun run(task, settings, progress);
  const Estimates estimates(run, task, settings);
  std::vector<ipf::FilterState> states(run.task.subject_count());
  run.for_each_subject([&](const int subject, const ipf::Problem& problem, ipf::Workers& workers) {
    ipf::FilterState& state = states[subject] = run.take_state(subject);
    if (run.first_row(subject) == 0) state.cloud.follow_origins();
    const ipf::Method method(run.method, problem, workers);
    return Outcome{run.first_row(subject),
                   method.filter().filter(state, problem.schedule.row_count(),
                                          estimates.recorders(subject, workers).all())};
  });
  return run.wrap([&] {
    Rcpp::List result = estimates.wrap();
    if (run.cloud_size == run.particles) result.push_back(wrap_each(states), "state");
    return result;
  });
}

// With `task$sets`, each path ends up with parameters of its own. A set to which paths cannot be
// moved gets a smoother to itself. If that stops, they stay as they were.
// [[Rcpp::export(rng = false)]]
Rcpp::List core_smoother(const Rcpp::List& task, const Rcpp::List& settings, SEXP progress) {
  CloudRun run(task, settings, progress);
  const Estimates estimates(run, task, settings);
  const ipf::ParameterSets& own = run.task.own;
  const ipf::SmootherRule rule{
      as<bool>(settings["rejoin"]), as<int>(settings["depth"]), own.count() > 0,
      settings.containsElementNamed("passes") ? as<int>(settings["passes"]) : 1};
  std::optional<ipf::NewtonTapes> tapes;
  if (own.count() > 0 && ipf::NewtonTapes::suit(run.task.model)) tapes.emplace(run.task.model);
  run.for_each_subject([&](const int subject, const ipf::Problem& problem, ipf::Workers& workers) {
    const auto smooth = [&](const ipf::Problem& one, ipf::Cloud& cloud, const int count) {
      cloud.follow_origins();
      return ipf::run_smoother(one, ipf::Method(run.method, one, workers).loop(), cloud, count,
                               rule, workers);
    };
    ipf::Cloud cloud = run.take_state(subject).cloud;
    // A larger cloud was called for by faint modes, and the summaries need paths in those too.
    const int times = own.count() > 0 ? 1 : std::clamp(run.cloud_size / 8 / run.particles, 1, 4);
    const int path_count = times * run.particles;
    ipf::Smoothed paths = smooth(problem, cloud, path_count);
    std::vector<int> apart(paths.rows.empty() ? 0 : own.count());
    std::iota(apart.begin(), apart.end(), 0);
    if (tapes && !apart.empty())
      apart = ipf::move_to_own(problem, *tapes, own, paths.rows, workers);
    for (const int set : apart) {
      const int first = own.first_of(set, cloud.size),
                count = own.first_of(set + 1, cloud.size) - first;
      ipf::Cloud few(std::max(count, run.cloud_size / 4), cloud.state_count);
      few.seed = ipf::derive_seed(cloud.seed, ipf::Purpose::estimate, set);
      const std::vector<ipf::Generation> rows =
          smooth(problem.with(own.sets[set]), few, std::max(count, cloud.size / 4)).rows;
      const std::vector<int> order = ipf::shuffled_order(few.size);
      for (std::size_t row = 0; row < rows.size(); ++row) {
        for (int k = 0; k < count; ++k)
          paths.rows[row].states.col(first + k) = rows[row].states.col(order[k]);
      }
    }
    ipf::record_paths(paths.rows, cloud, estimates.recorders(subject, workers).all(), workers);
    return Outcome{0, std::move(paths.likelihood.reports), paths.likelihood.variances};
  });
  return run.wrap([&] { return estimates.wrap(); });
}

// Runs that have this as `settings$plans` share the guides that the first of them learns.
// [[Rcpp::export(rng = false)]]
SEXP core_new_plans() { return Rcpp::XPtr<Plans>(new Plans()); }

// R's collector does not know how much they hold.
// [[Rcpp::export(rng = false)]]
void core_free_plans(SEXP plans) { Rcpp::XPtr<Plans>(plans).release(); }

// [[Rcpp::export(rng = false)]]
Rcpp::List core_likelihood(const Rcpp::List& task, const Rcpp::List& settings, SEXP progress) {
  CloudRun run(task, settings, progress);
  Plans* plans = settings.containsElementNamed("plans")
                     ? as<Rcpp::XPtr<Plans>>(settings["plans"]).get()
                     : nullptr;
  if (plans) plans->resize(run.task.subject_count());
  run.for_each_subject([&](const int subject, const ipf::Problem& problem, ipf::Workers& workers) {
    ipf::FilterState state = run.take_state(subject);
    const ipf::Method method(run.method, problem, workers, plans ? &(*plans)[subject] : nullptr);
    ipf::Likelihood likelihood = method.loop().look_ahead(state.cloud);
    return Outcome{0, std::move(likelihood.reports), likelihood.variances};
  });
  return run.wrap();
}

// Whether each particle's F is quadratic at every row.
// [[Rcpp::export(rng = false)]]
bool core_all_quadratic(const Rcpp::List& task) {
  const Task parts(task);
  for (int subject = 0; subject < parts.subject_count(); ++subject) {
    for (int row = 0; row < parts.schedules[subject].row_count(); ++row) {
      if (!ipf::quadratic_in_noise(parts.problem(subject), row, false)) return false;
    }
  }
  return true;
}

// Whether the default's guides are sparse for this model.
// [[Rcpp::export(rng = false)]]
bool core_is_sparse(const Rcpp::List& task) {
  const Task parts(task);
  return ipf::sparse_links(parts.model, parts.control).has_value();
}

// The states of paths that were lost stay NA.
// [[Rcpp::export(rng = false)]]
Rcpp::List core_simulate(const Rcpp::List& task, const Rcpp::List& settings, SEXP progress) {
  CloudRun run(task, settings, progress);
  const Columns states(run.task.model.carried_count, run.rows_ahead.back() * run.particles);
  run.for_each_subject([&](const int subject, const ipf::Problem& problem, ipf::Workers& workers) {
    ipf::FilterState state = run.take_state(subject);
    ipf::ParticleRecorder keeper(nullptr, states.from(run.rows_ahead[subject] * run.particles),
                                 run.particles, 0, workers);
    const ipf::Method method(run.method, problem, workers);
    return Outcome{0, method.filter().filter(state, problem.schedule.row_count(), {&keeper})};
  });
  return run.wrap([&] { return Rcpp::List::create(Named("states") = states.list); });
}

// It estimates the states if `settings` has a `level`, and otherwise gives any `scores` that it
// asks for.
// [[Rcpp::export(rng = false)]]
Rcpp::List core_kalman(const Rcpp::List& task, const Rcpp::List& settings, SEXP progress) {
  Run run(task, settings, progress);
  run.task.model.derivatives();
  std::vector<ipf::KalmanState> states(run.task.subject_count());
  std::vector<R_xlen_t> ahead{0};
  for (int subject = 0; subject < run.task.subject_count(); ++subject) {
    SEXP saved = run.saved(subject);
    if (!Rf_isNull(saved)) states[subject] = as_kalman_state(saved, run.task.problem(subject));
    ahead.push_back(ahead.back() + run.task.schedules[subject].row_count() -
                    states[subject].rows_done);
  }
  const bool estimates = settings.containsElementNamed("level");
  const Reported reported(run.task, task);
  const ipf::GaussianVariables variables(
      reported.nodes.empty() ? ipf::Graph() : run.task.compiled.source.graph, reported.nodes,
      reported.nodes.empty() ? reported.count : run.task.model.state_count);
  const std::vector<double> probabilities =
      estimates ? as_probabilities(settings) : std::vector<double>();
  std::vector<double> scores;
  for (const double probability : probabilities)
    scores.push_back(R::qnorm(probability, 0, 1, 1, 0));
  const Columns summaries(2 + static_cast<int>(scores.size()),
                          estimates ? ahead.back() * reported.count : 0);
  const bool gives_scores = settings.containsElementNamed("scores");
  const Columns residuals(
      1, gives_scores ? run.task.model.equations.series_count * run.task.tables.records.cols() : 0);
  run.for_each_subject([&](const int subject, const ipf::Problem& problem, ipf::Workers& workers) {
    ipf::KalmanWatch show;
    if (gives_scores) show.scores = residuals.from(0).front();
    if (estimates) {
      show.filtered = ipf::GaussianSummary(
          problem, variables, {summaries.from(ahead[subject] * reported.count), probabilities},
          scores);
    }
    const int first_row = states[subject].rows_done;
    return Outcome{first_row, ipf::run_kalman(problem, workers, states[subject], show)};
  });
  return run.wrap([&] {
    if (gives_scores) return Rcpp::List::create(Named("scores") = residuals.list[0]);
    return !estimates ? Rcpp::List()
                      : Rcpp::List::create(Named("summaries") = summaries.list,
                                           Named("state") = wrap_each(states));
  });
}
