// R's entry points to the maps.
#include "proposals/paper/particle_mover.h"
#include "r/task.h"
#include "sampling/formula_density.h"
#include "sampling/function_density.h"
#include "sampling/sampler.h"

using Rcpp::as;
using Rcpp::Named;

namespace {

// `objective` has either a `graph`, or functions that are known to give doubles: `evaluate` one for
// each column of a matrix, and any `gradient` one for each variable.
std::unique_ptr<ipf::Density> as_density(const Rcpp::List& objective) {
  const Rcpp::NumericVector start = objective["start"];
  if (objective.containsElementNamed("graph")) {
    const ImportedGraph source(as<Rcpp::List>(objective["graph"]));
    const ipf::Bindings bindings{as<std::vector<double>>(objective["inputs"]), nullptr};
    return std::make_unique<ipf::FormulaDensity>(source.graph, source.ids(objective["node"]).at(0),
                                                 bindings, as_vector(start));
  }
  const Rcpp::Function evaluate = objective["evaluate"];
  const auto call = [evaluate](const ipf::Matrix& points) {
    return as_vector(guarded([&] { return evaluate(wrap_matrix(points)); }));
  };
  ipf::FunctionDensity::Gradient slopes;
  if (!Rf_isNull(objective["gradient"])) {
    slopes = [gradient = Rcpp::Function(objective["gradient"])](const ipf::Vector& x) {
      return as_vector(guarded([&] { return gradient(wrap_vector(x)); }));
    };
  }
  return std::make_unique<ipf::FunctionDensity>(call, slopes, as_vector(start));
}

Rcpp::List wrap_verdict(const ipf::Verdict& verdict) {
  return Rcpp::List::create(Named("usable") = verdict.usable, Named("violated") = verdict.violated,
                            Named("out_of_reach") = verdict.out_of_reach,
                            Named("improper") = verdict.improper);
}

// A map at given reference draws, one in each column, so that tests can difference it.
// `phi_at` gives the level that F is measured from, just after a draw.
Rcpp::List apply_map(ipf::Map& map, ipf::Objective& objective,
                     const Rcpp::NumericMatrix& references, const std::function<double()>& phi_at) {
  ipf::Stream stream(0, ipf::Purpose::pilot, 0);
  if (!map.fit(stream).usable) Rcpp::stop("the map cannot be used");
  if (references.nrow() != objective.size() + map.extra_references()) {
    Rcpp::stop("the references have the wrong size");
  }
  Rcpp::NumericMatrix positions(objective.size(), references.ncol());
  std::vector<double> log_jacobian, iterations, phi, value;
  ipf::Vector position;
  for (int i = 0; i < references.ncol(); ++i) {
    const ipf::Vector reference = ipf::ConstVectorView(&references(0, i), references.nrow());
    const ipf::Draw draw = map.draw(reference, position);
    std::copy_n(position.data(), position.size(), &positions(0, i));
    log_jacobian.push_back(ipf::log_normal_density(reference) - draw.log_density);
    iterations.push_back(draw.solved ? draw.iterations : NA_REAL);
    phi.push_back(phi_at());
    value.push_back(objective.value(position));
  }
  return Rcpp::List::create(Named("position") = positions, Named("log_jacobian") = log_jacobian,
                            Named("iterations") = iterations, Named("phi") = phi,
                            Named("value") = value);
}

}  // namespace

// `substitute` is NULL, or the objective that the map is fitted to in the target's place.
// [[Rcpp::export(rng = false)]]
Rcpp::List core_sample(const Rcpp::List& objective, SEXP substitute, const std::string& map_name,
                       const int count, const double seed, SEXP progress) {
  ipf::Workers workers = make_workers(1, progress);
  const auto target = as_density(objective);
  const auto stand_in = Rf_isNull(substitute) ? nullptr : as_density(substitute);
  const ipf::Effort effort = objective.containsElementNamed("graph")
                                 ? ipf::kForManyDraws
                                 : ipf::effort_for_calls(target->size());
  const auto map = ipf::make_map(ipf::map_named(map_name), stand_in ? *stand_in : *target, effort);
  ipf::Stream stream(as_seed(seed), ipf::Purpose::pilot, 0);
  ipf::Verdict verdict = map->fit(stream);
  if (!verdict.usable) return Rcpp::List::create(Named("verdict") = wrap_verdict(verdict));
  if (stand_in) {
    verdict.out_of_reach =
        ipf::share_out_of_reach(*target, *stand_in, stream) > ipf::kForManyDraws.most_out_of_reach;
  }

  Rcpp::List variables(target->size());
  Rcpp::NumericVector log_weight(count);
  ipf::SampleColumns columns{{}, log_weight.begin(), count};
  for (int j = 0; j < target->size(); ++j) {
    variables[j] = Rcpp::NumericVector(count);
    columns.variables.push_back(REAL(variables[j]));
  }
  const ipf::SampleCounts counts = ipf::draw_sample(*map, *target, as_seed(seed), columns, workers);
  return Rcpp::List::create(Named("verdict") = wrap_verdict(verdict),
                            Named("variables") = variables, Named("log_weight") = log_weight,
                            Named("unsolved") = counts.unsolved,
                            Named("undefined") = counts.undefined);
}

// [[Rcpp::export(rng = false)]]
std::vector<double> core_breaks(const Rcpp::List& objective, const double scale, const int bins) {
  const ipf::Workers workers = make_workers(1, R_NilValue);  // which the search polls
  return ipf::equal_mass_breaks(*as_density(objective), scale, bins);
}

// [[Rcpp::export(rng = false)]]
Rcpp::List core_map_density(const Rcpp::List& objective, const std::string& map_name,
                            const Rcpp::NumericMatrix& references) {
  const auto density = as_density(objective);
  const auto map = ipf::make_map(ipf::map_named(map_name), *density, ipf::kForManyDraws);
  return apply_map(*map, *density, references, [] { return NA_REAL; });
}

// The objective is the way to the first row, and phi is the minimum of its last quadratic model.
// [[Rcpp::export(rng = false)]]
Rcpp::List core_map_path(const Rcpp::List& task, const std::string& map_name,
                         const Rcpp::NumericVector& options,
                         const Rcpp::NumericMatrix& references) {
  ipf::Workers workers = make_workers(1, R_NilValue);
  const Task parts(task);
  ipf::PathObjective objective(parts.problem(), workers);
  objective.aim(0, nullptr);
  const auto map =
      ipf::make_path_map({ipf::map_named(map_name), as_named_numbers(options)}, objective);
  return apply_map(*map, objective, references,
                   [&] { return objective.guide().path.cost - objective.guide().decrement; });
}
