// R's entry points to Laplace's approximation.
#include "methods/laplace/laplace.h"
#include "r/run.h"

using Rcpp::as;
using Rcpp::Named;

namespace {

// What R holds a pointer to through a fit.
struct LaplaceTask {
  LaplaceTask(const Rcpp::List& source, const int most_threads)
      : task(source),
        laplace(task.problems()),
        threads(task.parameters.functions ? 1 : most_threads) {}

  const Task task;
  ipf::Laplace laplace;
  const int threads;
};

ipf::SolveLimit limit_for(const std::string& effort) {
  if (effort == "near") return ipf::kNearSolve;
  return effort == "full" ? ipf::kFullSolve : effort == "rough" ? ipf::kRoughSolve : ipf::kNoSolve;
}

}  // namespace

// [[Rcpp::export(rng = false)]]
Rcpp::List core_laplace(const Rcpp::List& task, const int threads) {
  const Rcpp::XPtr<LaplaceTask> pointer(new LaplaceTask(task, threads), true, R_NilValue, task);
  return Rcpp::List::create(
      Named("core") = pointer, Named("exact") = pointer->laplace.is_exact(),
      Named("in_lanes") = pointer->laplace.uses_lanes(),
      Named("has_constants") = pointer->task.model.has_unknown_constant,
      Named("has_noise") = pointer->task.model.noise_count(ipf::kTimeStep) > 0);
}

// `coarse` is NULL, or the same problem with steps twice as long.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix core_laplace_restart(SEXP core, SEXP set, SEXP coarse) {
  LaplaceTask& held = *Rcpp::XPtr<LaplaceTask>(core);
  ipf::Workers workers = make_workers(held.threads, R_NilValue);
  const ipf::Laplace* other =
      Rf_isNull(coarse) ? nullptr : &Rcpp::XPtr<LaplaceTask>(coarse)->laplace;
  return wrap_matrix(held.laplace.restart(held.task.as_sets(set).at(0), workers, other));
}

// [[Rcpp::export(rng = false)]]
Rcpp::List core_laplace_at(SEXP core, SEXP sets, const std::string& effort, const bool convex,
                           const bool keeps_best, const int pairs, const int block_rows,
                           const double seed) {
  LaplaceTask& held = *Rcpp::XPtr<LaplaceTask>(core);
  ipf::LaplaceRequest request{limit_for(effort), keeps_best, pairs, block_rows};
  request.limit.is_convex = convex;
  for (const std::string& key : held.task.keys) {
    request.seeds.push_back(ipf::derive_seed(as_seed(seed), ipf::Purpose::subject, hash_of(key)));
  }
  request.seeds.resize(held.task.subject_count(), as_seed(seed));
  ipf::Workers workers = make_workers(held.threads, R_NilValue);
  const ipf::LaplaceResult result =
      held.laplace.evaluate(held.task.as_sets(sets), request, workers);
  return Rcpp::List::create(Named("log_liks") = wrap_matrix(result.log_liks),
                            Named("by_subject") = wrap_matrix(result.by_subject),
                            Named("ess") = result.ess);
}

// As core_constants(), with a column for each column of `inputs`.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix core_constants_at(SEXP core, const Rcpp::NumericMatrix& inputs, SEXP nodes) {
  const ImportedGraph& source = as_compiled(core).source;
  const ipf::Tape tape(source.graph, source.ids(nodes));
  ipf::Matrix values(tape.output_count, inputs.ncol());
  for (int k = 0; k < inputs.ncol(); ++k) {
    const double* first = inputs.begin() + R_xlen_t{k} * inputs.nrow();
    ipf::Runner(tape, {{first, first + inputs.nrow()}, nullptr})
        .point(nullptr, nullptr, values.col(k).data());
  }
  return wrap_matrix(values);
}
