// R's entry points to the likelihood by quadrature.
#include "methods/quadrature/quadrature.h"
#include "r/run.h"

namespace {

// What R holds a pointer to through a fit.
struct QuadratureTask {
  const Task task;
  const std::vector<ipf::Chain> chains;
};

}  // namespace

// NULL if the model does not suit it.
// [[Rcpp::export(rng = false)]]
SEXP core_quadrature(const Rcpp::List& task) {
  std::vector<ipf::Chain> chains = ipf::find_chains(as_compiled(task["core"]).model);
  if (chains.empty()) return R_NilValue;
  return Rcpp::XPtr<QuadratureTask>(new QuadratureTask{Task(task), std::move(chains)}, true,
                                    R_NilValue, task);
}

// [[Rcpp::export(rng = false)]]
Rcpp::List core_quadrature_at(SEXP core, SEXP sets, const double refinement, const double phase,
                              const double most_work, const int threads) {
  const QuadratureTask& held = *Rcpp::XPtr<QuadratureTask>(core);
  ipf::Workers workers = make_workers(held.task.parameters.functions ? 1 : threads, R_NilValue);
  const ipf::QuadratureResult result =
      ipf::integrate_on_grids(held.chains, held.task.problems(), held.task.as_sets(sets),
                              {refinement, phase, most_work}, workers);
  return Rcpp::List::create(Rcpp::Named("log_liks") = wrap_vector(result.log_liks),
                            Rcpp::Named("terms") = wrap_matrix(result.terms),
                            Rcpp::Named("work") = result.work);
}
