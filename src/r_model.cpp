// R's entry points to the compiled model and the expression graph.
#include "methods/laplace/newton_tapes.h"
#include "model/parameter_use.h"
#include "path/solver.h"
#include "r/task.h"

using Rcpp::Named;

namespace {

// The states of some points, from a matrix with a row for each or from a list of its columns.
struct Points {
  explicit Points(SEXP states)
      : count(Rf_nrows(Rf_isMatrix(states) ? states : VECTOR_ELT(states, 0))) {
    const bool is_list = !Rf_isMatrix(states);
    for (R_xlen_t j = 0; j < (is_list ? Rf_xlength(states) : Rf_ncols(states)); ++j)
      columns.push_back(is_list ? REAL(VECTOR_ELT(states, j)) : REAL(states) + j * count);
  }

  const int count;
  std::vector<const double*> columns;
};

// The points come in equal runs, one for each of the `times` and column of `covariates`. Any `sets`
// say which of the `bindings` serves each point of a run, counted from 1.
void evaluate(const ipf::Tape& tape, const std::vector<ipf::Bindings>& bindings,
              const std::vector<int>& sets, const Points& points, const Rcpp::NumericVector& times,
              const ipf::Matrix& covariates, const std::vector<double>& data, const int noises,
              const std::vector<double*>& values) {
  const R_xlen_t occasions = times.size();
  const auto run = static_cast<int>(points.count / std::max<R_xlen_t>(occasions, 1));
  const auto set_of = [&](const int point) { return sets.empty() ? 0 : sets.at(point) - 1; };
  const auto states = static_cast<int>(points.columns.size());
  ipf::LaneMatrix in(states), out(tape.output_count), no_noise(noises);
  ipf::Inputs inputs;
  if (!data.empty()) inputs.data = data.data();
  inputs.covariates.count = static_cast<int>(covariates.rows());
  for (int begin = 0, end = 0; begin < run; begin = end) {
    while (end < run && set_of(end) == set_of(begin)) ++end;
    ipf::Runner runner(tape, bindings.at(set_of(begin)));
    for (R_xlen_t occasion = 0; occasion < occasions; ++occasion) {
      inputs.time = times[occasion];
      inputs.covariates.values = covariates.data() + occasion * covariates.rows();
      runner.share(inputs);
      for (int first = begin; first < end; first += ipf::kBlockSize) {
        const int lanes = std::min(end - first, ipf::kBlockSize);
        const R_xlen_t place = occasion * run + first;
        for (int j = 0; j < states; ++j) std::copy_n(points.columns[j] + place, lanes, in[j]);
        runner.block(in.data(), no_noise.data(), out.data(), lanes);
        for (int j = 0; j < tape.output_count; ++j)
          std::copy_n(out[j], lanes, values.at(j) + place);
      }
    }
  }
}

}  // namespace

// The tapes of a model, behind a pointer that is good for this session only.
// [[Rcpp::export(rng = false)]]
SEXP core_compile(const Rcpp::List& compiled) {
  return Rcpp::XPtr<CompiledModel>(new CompiledModel(compiled));
}

// What R needs to know of the steps: the most noises of any, the exact series that they cannot land
// on, counted from 1, their `StepForm`, and some answers about them.
// [[Rcpp::export(rng = false)]]
Rcpp::List core_facts(SEXP core) {
  const ipf::Model& model = as_compiled(core).model;
  std::vector<int> unreached = model.unreached;
  for (int& series : unreached) ++series;
  return Rcpp::List::create(
      Named("most_noises") = model.most_noises, Named("unreached") = unreached,
      Named("form") = static_cast<int>(model.form), Named("is_exact") = model.is_exact,
      Named("has_stationary_law") = model.has_stationary_law,
      Named("has_steady_state") = model.has_steady_state,
      Named("needs_lengths") = !model.blocks.empty(),
      Named("switches") = !model.switches.is_empty());
}

// [[Rcpp::export(rng = false)]]
bool core_suits_lanes(SEXP core) { return ipf::NewtonTapes::suit(as_compiled(core).model); }

// Whether the model is linear and Gaussian, so that the Kalman filter and the guides are exact.
// [[Rcpp::export(rng = false)]]
bool core_is_linear(SEXP core) {
  const ipf::Derivatives& structure = as_compiled(core).model.derivatives();
  return structure.linear_dynamics && structure.linear_observations &&
         structure.steps[ipf::kInitialStep].linear;
}

// For each subject, the inputs that it reads, counted from 0. It is empty if any may read all.
// [[Rcpp::export(rng = false)]]
std::vector<std::vector<int>> core_parameter_use(const Rcpp::List& task) {
  return ipf::ParameterUse(Task(task).problems()).read;
}

// For each pattern of records, whether its correlated errors have a valid covariance.
// [[Rcpp::export(rng = false)]]
std::vector<bool> core_valid_patterns(const Rcpp::List& task) {
  const Task parts(task);
  std::vector<bool> valid;
  for (const auto column : parts.parameters.whitenings.colwise())
    valid.push_back(column.allFinite());
  return valid;
}

// The values of nodes that depend on the parameters alone.
// [[Rcpp::export(rng = false)]]
std::vector<double> core_constants(SEXP core, const std::vector<double>& params, SEXP nodes) {
  const ImportedGraph& source = as_compiled(core).source;
  return source.graph.evaluate(source.ids(nodes), params);
}

// `bound` is from bind_model(), or has a `graph` in place of its `core`. Every noise is 0, and any
// `data` are one record's. For each of `by`, which is "state" or "param", each node is replaced by
// its derivatives in those. The result is a matrix with a column for each node, or with `sizes` a
// list of vectors that hold so many columns each.
// [[Rcpp::export(rng = false)]]
SEXP core_evaluate(const Rcpp::List& bound, SEXP nodes, SEXP states,
                   const Rcpp::NumericVector& times, SEXP covariates,
                   const std::vector<std::string>& by, const std::vector<int>& sets,
                   const std::vector<double>& data, SEXP sizes) {
  const Points points(states);
  const bool is_compiled = bound.containsElementNamed("core");
  std::optional<ImportedGraph> copy;
  if (!is_compiled) copy.emplace(Rcpp::as<Rcpp::List>(bound["graph"]));
  if (is_compiled && !by.empty()) copy.emplace(as_compiled(SEXP{bound["core"]}).source);
  const ImportedGraph& source = copy ? *copy : as_compiled(SEXP{bound["core"]}).source;
  const std::vector<ipf::Bindings> bindings =
      sets.empty() ? std::vector{as_bindings(bound)} : as_binding_sets(bound["sets"]);
  ipf::NodeIds outputs = source.ids(nodes);
  for (const std::string& name : by) {
    const ipf::Op kind = ipf::op_named(name);
    const std::size_t count =
        kind == ipf::Op::param ? bindings.front().params.size() : points.columns.size();
    ipf::NodeIds derivatives;
    for (const ipf::NodeId output : outputs) {
      const ipf::NodeIds gradient =
          ipf::gradient(copy->graph, output, kind, static_cast<int>(count));
      derivatives.insert(derivatives.end(), gradient.begin(), gradient.end());
    }
    outputs = derivatives;
  }
  const bool draws = ipf::any_depends(source.graph, outputs, ipf::only(ipf::Op::noise));
  const auto width = static_cast<int>(outputs.size());
  Rcpp::List parts;
  std::vector<double*> values;
  for (const int size : Rf_isNull(sizes) ? std::vector{width} : Rcpp::as<std::vector<int>>(sizes)) {
    Rcpp::NumericVector part = new_numbers(R_xlen_t{size} * points.count);
    for (R_xlen_t j = 0; j < size; ++j) values.push_back(part.begin() + j * points.count);
    if (Rf_isNull(sizes)) part.attr("dim") = Rcpp::Dimension(points.count, width);
    parts.push_back(part);
  }
  evaluate(ipf::Tape(source.graph, outputs), bindings, sets, points, times, as_matrix(covariates),
           data, draws ? as_compiled(SEXP{bound["core"]}).model.most_noises : 0, values);
  return Rf_isNull(sizes) ? SEXP{parts[0]} : SEXP{parts};
}

// The default filter's settings and their usual values.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector core_control() {
  Rcpp::NumericVector values;
  for (const auto& [name, value] : ipf::Control().list()) values.push_back(value, name);
  return values;
}

// One sweep along the path with these noises, a column for each step, so that tests can compare it
// with a dense solve. The noises returned are those that a step of length `reach` leads to.
// [[Rcpp::export(rng = false)]]
Rcpp::List core_sweep(const Rcpp::List& task, SEXP noise, const bool newton, const double shift,
                      const double reach) {
  const Task parts(task);
  const ipf::Curvature kind = newton ? ipf::Curvature::newton : ipf::Curvature::gauss_newton;
  const ipf::Gaussian start(ipf::Vector::Zero(parts.problem().model.state_count));
  ipf::PathSolver solver(parts.problem(), [] {});
  ipf::Sweep sweep(parts.problem());
  ipf::Guide guide;
  guide.path.shape(parts.problem(), {0, parts.schedules[0].row_count()});
  const ipf::Matrix given = as_matrix(noise);
  if (given.size() != guide.path.noise.size()) Rcpp::stop("the noises have the wrong size");
  std::copy_n(given.data(), given.size(), guide.path.noise.data());
  solver.evaluate(guide.path, start);
  const bool definite = sweep.build(guide, start, kind, shift);
  ipf::Path moved = guide.path;
  if (definite) solver.follow(moved, start, guide, reach);
  return Rcpp::List::create(
      Named("cost") = guide.path.cost, Named("definite") = definite,
      Named("decrement") = guide.decrement, Named("log_evidence") = guide.log_evidence,
      Named("trace") = sweep.trace(guide.path, kind),
      Named("noise") = wrap_vector(ipf::VectorView(moved.noise.data(), moved.noise.size())));
}
