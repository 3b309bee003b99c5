#include "r/saved_state.h"

#include <stdexcept>

using Rcpp::as;
using Rcpp::Named;

namespace {

void require(const bool holds) {
  if (!holds) throw std::domain_error("state");
}

// An element of numbers that has this length. A negative one stands for any.
Rcpp::NumericVector numbers_in(const Rcpp::List& saved, const char* name, const R_xlen_t length) {
  require(saved.containsElementNamed(name));
  SEXP element = saved[name];
  require((Rf_isReal(element) || Rf_isInteger(element)) &&
          (length < 0 || Rf_xlength(element) == length));
  return element;
}

int rows_done_in(const Rcpp::List& saved, const ipf::Problem& problem) {
  const double rows = numbers_in(saved, "rows_done", 1)[0];
  require(rows >= 0 && rows <= problem.schedule.row_count());
  return static_cast<int>(rows);
}

// One that has yet to be drawn is stored as nothing.
SEXP wrap_cloud(const ipf::Cloud& cloud) {
  if (cloud.size == 0 || cloud.next_row == 0) return R_NilValue;
  const Rcpp::NumericMatrix states = wrap_states(cloud);
  const double* log_weight = cloud.log_weight.data();
  return Rcpp::List::create(
      Named("states") = states,
      Named("log_weight") = Rcpp::NumericVector(log_weight, log_weight + cloud.size),
      Named("origins") = cloud.origins, Named("rows_done") = cloud.next_row,
      Named("log_lik") = cloud.log_likelihood);
}

ipf::Cloud as_cloud(SEXP saved, const ipf::Problem& problem, const int particles) {
  require(Rf_isNewList(saved));
  const Rcpp::List parts(saved);
  ipf::Cloud cloud(particles, problem.model.state_count);
  const Rcpp::NumericVector states =
      numbers_in(parts, "states", R_xlen_t{particles} * cloud.state_count);
  const Rcpp::NumericVector log_weight = numbers_in(parts, "log_weight", particles);
  for (int i = 0; i < particles; ++i) {
    require(log_weight[i] < ipf::kInf);
    cloud.log_weight.data()[i] = log_weight[i];
    for (int j = 0; j < cloud.state_count; ++j) {
      cloud.at(i, j) = states[i + R_xlen_t{j} * particles];
      require(std::isfinite(cloud.at(i, j)) || log_weight[i] == -ipf::kInf);
    }
  }
  if (parts.containsElementNamed("origins")) {
    for (const double origin : numbers_in(parts, "origins", -1)) {
      require(origin >= 0 && origin < particles);
      cloud.origins.push_back(static_cast<int>(origin));
    }
    require(cloud.origins.empty() || static_cast<int>(cloud.origins.size()) == particles);
  }
  cloud.next_row = rows_done_in(parts, problem);
  cloud.log_likelihood = numbers_in(parts, "log_lik", 1)[0];
  cloud.reweigh();
  require(std::isfinite(cloud.weights.log_sum + cloud.log_likelihood));
  return cloud;
}

}  // namespace

Rcpp::NumericMatrix wrap_states(const ipf::Cloud& cloud) {
  Rcpp::NumericVector states = new_numbers(R_xlen_t{cloud.size} * cloud.state_count);
  double* out = states.begin();
  for (int j = 0; j < cloud.state_count; ++j) {
    for (int i = 0; i < cloud.size; ++i) *out++ = cloud.at(i, j);
  }
  states.attr("dim") = Rcpp::Dimension(cloud.size, cloud.state_count);
  return Rcpp::NumericMatrix(SEXP{states});
}

Rcpp::List wrap_state(const ipf::FilterState& state) {
  const Rcpp::RObject cloud = wrap_cloud(state.cloud), report = wrap_cloud(state.report);
  const Rcpp::RObject anchor = wrap_cloud(state.anchor),
                      next_anchor = wrap_cloud(state.next_anchor);
  return Rcpp::List::create(Named("cloud") = cloud, Named("report") = report,
                            Named("anchor") = anchor, Named("next_anchor") = next_anchor,
                            Named("anchored") = state.anchor.size > 0,
                            Named("tracking") = state.is_tracking);
}

Rcpp::List wrap_state(const ipf::KalmanState& state) {
  return Rcpp::List::create(Named("rows_done") = state.rows_done,
                            Named("mean") = wrap_vector(state.belief.mean),
                            Named("root") = wrap_matrix(state.belief.root));
}

ipf::FilterState as_filter_state(const Rcpp::List& saved, const ipf::Problem& problem,
                                 const int particles) {
  const auto has = [&](const char* name) {
    return saved.containsElementNamed(name) && !Rf_isNull(saved[name]);
  };
  ipf::FilterState state;
  state.is_tracking = has("tracking") && Rf_asLogical(saved["tracking"]) == TRUE;
  if (has("report")) state.report = as_cloud(saved["report"], problem, particles);
  state.cloud =
      has("cloud") ? as_cloud(saved["cloud"], problem, particles) : state.report.renewed();
  require(state.cloud.size > 0 && state.cloud.next_row <= state.latest().next_row);
  if (!has("anchored") || Rf_asLogical(saved["anchored"]) != TRUE) return state;
  const auto earlier = [&](const char* name) {
    ipf::Cloud cloud =
        has(name) ? as_cloud(saved[name], problem, particles) : state.cloud.renewed();
    require(cloud.next_row <= state.cloud.next_row);
    return cloud;
  };
  state.anchor = earlier("anchor");
  state.next_anchor = earlier("next_anchor");
  return state;
}

ipf::KalmanState as_kalman_state(const Rcpp::List& saved, const ipf::Problem& problem) {
  const int states = problem.model.state_count;
  ipf::KalmanState state{rows_done_in(saved, problem),
                         ipf::Gaussian(as_vector(numbers_in(saved, "mean", states)))};
  const Rcpp::NumericVector root = numbers_in(saved, "root", -1);
  require(root.size() % states == 0);
  state.belief.root = ipf::ConstMatrixView(root.begin(), states, root.size() / states);
  return state;
}
