#include "r/run.h"

using Rcpp::as;
using Rcpp::Named;

namespace {

// A saved cloud is plain data, in a layout that does not depend on the size of a block.
SEXP wrap_cloud(const ipf::Cloud& cloud) {
  if (cloud.size == 0) return R_NilValue;
  const Rcpp::NumericMatrix states = wrap_states(cloud);
  const double* log_weight = cloud.log_weight.data();
  return Rcpp::List::create(
      Named("states") = states,
      Named("log_weight") = Rcpp::NumericVector(log_weight, log_weight + cloud.size),
      Named("origins") = cloud.origins, Named("rows_done") = cloud.next_row,
      Named("log_lik") = cloud.log_likelihood);
}

ipf::Cloud as_cloud(SEXP saved) {
  if (Rf_isNull(saved)) return {};
  const Rcpp::List parts(saved);
  const Rcpp::NumericMatrix states = parts["states"];
  const Rcpp::NumericVector log_weight = parts["log_weight"];
  ipf::Cloud cloud(states.nrow(), states.ncol());
  for (int i = 0; i < cloud.size; ++i) {
    for (int j = 0; j < cloud.state_count; ++j) cloud.at(i, j) = states(i, j);
    cloud.log_weight.data()[i] = log_weight.at(i);
  }
  if (parts.containsElementNamed("origins")) cloud.origins = as<std::vector<int>>(parts["origins"]);
  cloud.next_row = as<int>(parts["rows_done"]);
  cloud.log_likelihood = as<double>(parts["log_lik"]);
  cloud.reweigh();
  return cloud;
}

ipf::FilterState starting_state(const Rcpp::List& settings, const int state_count) {
  ipf::FilterState state;
  if (settings.containsElementNamed("state")) {
    const Rcpp::List saved = settings["state"];
    const auto part = [&](const char* name) {
      return saved.containsElementNamed(name) ? as_cloud(saved[name]) : ipf::Cloud();
    };
    state = {part("cloud"), part("report"), part("anchor"), part("next_anchor")};
  } else {
    state.cloud = ipf::Cloud(as<int>(settings["n_particles"]), state_count);
  }
  state.cloud.seed = state.anchor.seed = state.next_anchor.seed =
      as_seed(as<double>(settings["seed"]), as<int>(settings["replicate"]) - 1);
  return state;
}

}  // namespace

Rcpp::NumericMatrix wrap_states(const ipf::Cloud& cloud) {
  Rcpp::NumericMatrix states(cloud.size, cloud.state_count);
  for (int j = 0; j < cloud.state_count; ++j) {
    for (int i = 0; i < cloud.size; ++i) states(i, j) = cloud.at(i, j);
  }
  return states;
}

Run::Run(const Rcpp::List& source, const Rcpp::List& settings, SEXP progress)
    : task(source),
      workers(make_workers(task.parameters.functions ? 1 : as<int>(settings["threads"]), progress)),
      method(as_method(settings), task.problem, workers),
      state(starting_state(settings, state_count())) {}

Rcpp::List Run::saved_state() const {
  const Rcpp::RObject cloud = wrap_cloud(state.cloud), report = wrap_cloud(state.report);
  const Rcpp::RObject anchor = wrap_cloud(state.anchor),
                      next_anchor = wrap_cloud(state.next_anchor);
  return Rcpp::List::create(Named("cloud") = cloud, Named("report") = report,
                            Named("anchor") = anchor, Named("next_anchor") = next_anchor);
}

Columns::Columns(const int count, const R_xlen_t length) : list(count) {
  for (int i = 0; i < count; ++i) {
    Rcpp::NumericVector column(length, NA_REAL);
    list[i] = column;
    pointers.push_back(column.begin());
  }
}

Estimates::Estimates(Run& run, const Rcpp::List& settings)
    : first_kept_(as<bool>(settings["keep_particles"]) ? run.first_row() : run.row_count() - 1),
      kept_(R_xlen_t{run.row_count() - first_kept_} * run.state.cloud.size),
      summaries_(4, R_xlen_t{run.row_count() - run.first_row()} * run.state_count()),
      weight_(1, kept_),
      particles_(run.state_count(), kept_),
      summariser_({summaries_.pointers[0], summaries_.pointers[1], summaries_.pointers[2],
                   summaries_.pointers[3]},
                  as<double>(settings["level"]), run.workers),
      keeper_(weight_.pointers[0], particles_.pointers, first_kept_) {}

Rcpp::List Estimates::wrap(const Rcpp::List& reports) const {
  return Rcpp::List::create(Named("reports") = reports, Named("summaries") = summaries_.list,
                            Named("weight") = weight_.list[0],
                            Named("particles") = particles_.list);
}
