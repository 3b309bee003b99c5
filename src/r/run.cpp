#include "r/run.h"

#include <atomic>

using Rcpp::as;
using Rcpp::Named;

Run::Run(const Rcpp::List& source, const Rcpp::List& settings, SEXP progress, const bool calls_r)
    : task(source),
      settings_(settings),
      calls_r_(calls_r),
      workers_(
          make_workers(task.parameters.functions ? 1 : as<int>(settings["threads"]), progress)) {}

void Run::for_each_subject(const Body& body) {
  const int count = task.subject_count();
  outcomes_.resize(count);
  const auto run_one = [&](const int subject, ipf::Workers& workers) {
    Outcome& outcome = outcomes_[subject] = body(subject, task.problem(subject), workers);
    outcome.first_row += task.schedules[subject].rows_before;
  };
  if (count == 1) return run_one(0, workers_);
  std::atomic<int> done{0};
  const auto take = [&](const int subject, int) {
    ipf::Workers alone = workers_.alone();
    run_one(subject, alone);
    workers_.set_progress(static_cast<double>(++done) / count);
  };
  if (!calls_r_) return workers_.for_each(count, ipf::kInf, take);
  for (int subject = 0; subject < count; ++subject, workers_.poll()) take(subject, 0);
}

Rcpp::List Run::wrap(const std::function<Rcpp::List()>& others) const {
  return guarded([&]() -> SEXP {
    Rcpp::List result = others();
    result.push_back(wrap_reports(outcomes_), "reports");
    return result;
  });
}

SEXP Run::saved(const int subject) const {
  if (!settings_.containsElementNamed("state") || Rf_isNull(settings_["state"])) return R_NilValue;
  SEXP all = settings_["state"];
  const bool fits = TYPEOF(all) == VECSXP && Rf_length(all) == task.subject_count();
  if (!fits || !Rf_isNewList(VECTOR_ELT(all, subject))) throw std::domain_error("state");
  return VECTOR_ELT(all, subject);
}

CloudRun::CloudRun(const Rcpp::List& source, const Rcpp::List& settings, SEXP progress,
                   const bool calls_r)
    : Run(source, settings, progress, calls_r),
      method(as_method(settings)),
      particles(as<int>(settings["n_particles"])),
      cloud_size(settings.containsElementNamed("cloud_size") ? as<int>(settings["cloud_size"])
                                                             : particles),
      seed_(as_seed(as<double>(settings["seed"]), as<int>(settings["replicate"]) - 1)),
      states_(task.subject_count()) {
  if (task.own.count() > 0) method.own = &task.own;
  if (ipf::needs_derivatives(method)) task.model.derivatives();
  for (int subject = 0; subject < task.subject_count(); ++subject) {
    if (!Rf_isNull(saved(subject))) {
      states_[subject] = as_filter_state(saved(subject), task.problem(subject), particles);
    }
    first_rows_.push_back(states_[subject].latest().next_row);
    rows_ahead.push_back(rows_ahead.back() + task.schedules[subject].row_count() -
                         first_rows_.back());
  }
}

ipf::FilterState CloudRun::take_state(const int subject) {
  ipf::FilterState state = std::move(states_[subject]);
  if (state.cloud.size == 0) state.cloud = ipf::Cloud(cloud_size, task.model.state_count);
  state.cloud.seed = state.anchor.seed = state.next_anchor.seed =
      task.keys.empty()
          ? seed_
          : ipf::derive_seed(seed_, ipf::Purpose::subject, hash_of(task.keys[subject]));
  return state;
}

Columns::Columns(const int count, const R_xlen_t length) : list(count) {
  for (int i = 0; i < count; ++i) {
    Rcpp::NumericVector column = new_numbers(length);
    list[i] = column;
    pointers_.push_back(column.begin());
  }
}

std::vector<double*> Columns::from(const R_xlen_t offset) const {
  std::vector<double*> moved = pointers_;
  for (double*& pointer : moved) pointer += offset;
  return moved;
}

Reported::Reported(const Task& task, const Rcpp::List& source)
    : nodes(task.compiled.source.ids(source["variables"])),
      count(nodes.empty() ? as<int>(source["state_count"]) : static_cast<int>(nodes.size())) {
  if (!nodes.empty()) tape.emplace(task.compiled.source.graph, nodes);
}

std::vector<double> as_probabilities(const Rcpp::List& settings) {
  const auto level = as<double>(settings["level"]);
  std::vector<double> probabilities{(1 - level) / 2, (1 + level) / 2, 0.5};
  if (!settings.containsElementNamed("probs") || Rf_isNull(settings["probs"])) return probabilities;
  for (const double one : as<std::vector<double>>(settings["probs"])) probabilities.push_back(one);
  return probabilities;
}

Estimates::Estimates(const CloudRun& run, const Rcpp::List& source, const Rcpp::List& settings)
    : run_(run),
      reported_(run.task, source),
      probabilities_(as_probabilities(settings)),
      keeps_all_(as<bool>(settings["keep_particles"])),
      summaries_(2 + static_cast<int>(probabilities_.size()),
                 run.rows_ahead.back() * reported_.count),
      weight_(1, (keeps_all_ ? run.rows_ahead.back() : run.task.subject_count()) * run.particles),
      particles_(run.task.model.carried_count, Rf_xlength(weight_.list[0])) {}

Estimates::Recorders Estimates::recorders(const int subject, ipf::Workers& workers) const {
  const ipf::Problem problem = run_.task.problem(subject);
  const std::vector<double*> out = summaries_.from(run_.rows_ahead[subject] * reported_.count);
  const R_xlen_t first = (keeps_all_ ? run_.rows_ahead[subject] : subject) * run_.particles;
  const ipf::Variables variables{reported_.tape ? &*reported_.tape : nullptr, reported_.count,
                                 run_.method.own};
  return {{problem, variables, {out, probabilities_}, workers},
          {weight_.from(first)[0], particles_.from(first), run_.particles,
           keeps_all_ ? run_.first_row(subject) : problem.schedule.row_count() - 1, workers}};
}

Rcpp::List Estimates::wrap() const {
  std::vector<int> sets;
  if (run_.task.own.count() > 0) sets = ipf::shuffled_order(run_.particles);
  for (int& set : sets) set = run_.task.own.set_of(set, run_.particles) + 1;
  return Rcpp::List::create(Named("sets") = sets, Named("summaries") = summaries_.list,
                            Named("weight") = weight_.list[0],
                            Named("particles") = particles_.list);
}
