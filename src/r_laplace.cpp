// R's entry points to Laplace's approximation.
#include "methods/laplace/laplace.h"
#include "r/run.h"

using Rcpp::as;
using Rcpp::Named;

namespace {

// What R holds a pointer to through a fit.
struct LaplaceTask {
  LaplaceTask(const Rcpp::List& source, const int most_threads)
      : task(source), laplace(subjects()), threads(task.parameters.functions ? 1 : most_threads) {}

  std::vector<ipf::Problem> subjects() const {
    std::vector<ipf::Problem> problems;
    for (int k = 0; k < task.subject_count(); ++k) problems.push_back(task.problem(k));
    return problems;
  }

  // From a matrix with a column of inputs for each, or a list of what bind_model() makes.
  std::vector<ipf::Parameters> as_sets(SEXP source) const {
    std::vector<ipf::Parameters> sets;
    if (Rf_isNewList(source)) {
      for (const Rcpp::List bound : Rcpp::List(source)) {
        sets.emplace_back(as_bindings(bound), task.model, task.tables);
      }
      return sets;
    }
    const ipf::Matrix inputs = as_matrix(source);
    for (Eigen::Index k = 0; k < inputs.cols(); ++k) {
      const double* first = inputs.col(k).data();
      sets.emplace_back(ipf::Bindings{{first, first + inputs.rows()}, nullptr}, task.model,
                        task.tables);
    }
    return sets;
  }

  const Task task;
  ipf::Laplace laplace;
  const int threads;
};

ipf::SolveLimit limit_for(const std::string& effort) {
  return effort == "full" ? ipf::kFullSolve : effort == "rough" ? ipf::kRoughSolve : ipf::kNoSolve;
}

}  // namespace

// [[Rcpp::export(rng = false)]]
Rcpp::List core_laplace(const Rcpp::List& task, const int threads) {
  const Rcpp::XPtr<LaplaceTask> pointer(new LaplaceTask(task, threads), true, R_NilValue, task);
  return Rcpp::List::create(Named("core") = pointer, Named("exact") = pointer->laplace.is_exact(),
                            Named("in_lanes") = pointer->laplace.uses_lanes());
}

// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix core_laplace_restart(SEXP core, SEXP set) {
  LaplaceTask& held = *Rcpp::XPtr<LaplaceTask>(core);
  ipf::Workers workers = make_workers(held.threads, R_NilValue);
  return wrap_matrix(held.laplace.restart(held.as_sets(set).at(0), workers));
}

// [[Rcpp::export(rng = false)]]
Rcpp::List core_laplace_at(SEXP core, SEXP sets, const std::string& effort, const bool convex,
                           const bool keeps_best, const int pairs, const double seed) {
  LaplaceTask& held = *Rcpp::XPtr<LaplaceTask>(core);
  ipf::LaplaceRequest request{limit_for(effort), keeps_best, pairs};
  request.limit.is_convex = convex;
  for (const std::string& key : held.task.keys) {
    request.seeds.push_back(ipf::derive_seed(as_seed(seed), ipf::Purpose::subject, hash_of(key)));
  }
  request.seeds.resize(held.task.subject_count(), as_seed(seed));
  ipf::Workers workers = make_workers(held.threads, R_NilValue);
  const ipf::LaplaceResult result = held.laplace.evaluate(held.as_sets(sets), request, workers);
  return Rcpp::List::create(Named("log_liks") = wrap_matrix(result.log_liks),
                            Named("ess") = result.ess);
}

// An Errand for the log-likelihoods of `sets`. The paths are first found for any set in
// `start`, from those of `coarse` unless that is NULL.
// [[Rcpp::export(rng = false)]]
SEXP core_laplace_errand(SEXP core, SEXP sets, const bool convex, SEXP start, SEXP coarse) {
  LaplaceTask& held = *Rcpp::XPtr<LaplaceTask>(core);
  const ipf::Laplace* other =
      Rf_isNull(coarse) ? nullptr : &Rcpp::XPtr<LaplaceTask>(coarse)->laplace;
  ipf::LaplaceRequest request{ipf::kFullSolve, false};
  request.limit.is_convex = convex;
  const auto work = [&laplace = held.laplace, other, request, all = held.as_sets(sets),
                     starts = held.as_sets(start)](ipf::Workers& workers) {
    for (const ipf::Parameters& set : starts) laplace.restart(set, workers, other);
    return laplace.evaluate(all, request, workers).log_liks;
  };
  return Rcpp::XPtr<Errand>(new Errand{work, held.threads}, true, R_NilValue,
                            Rcpp::List::create(core, coarse));
}

// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix core_errand_result(SEXP pointer) {
  Errand& errand = *Rcpp::XPtr<Errand>(pointer);
  ipf::Workers workers = make_workers(errand.threads, R_NilValue);
  errand.run(workers);
  return wrap_matrix(*errand.result);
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
