#include "r/convert.h"

#include <utility>

using Rcpp::as;
using Rcpp::Named;

namespace {

using Doubles = std::vector<double>;
using Integers = std::vector<int>;

// R's errors and interrupts become C++ exceptions, so that every destructor runs.
void call_r(SEXP (*body)(void*), void* data) { Rcpp::unwindProtect(body, data); }

SEXP check_interrupt(void*) {
  R_CheckUserInterrupt();
  return R_NilValue;
}

Rcpp::List wrap_failures(const ipf::Failures& failures) {
  static const char* const causes[] = {"domain", "blow_up", "observation"};
  return Rcpp::List::create(Named("cause") = causes[static_cast<int>(failures.cause)],
                            Named("formula") = failures.formula + 1,
                            Named("initial") = failures.initial, Named("time") = failures.time);
}

// R's side is call_model_function(), which checks what the user's function returns.
std::shared_ptr<ipf::Functions> as_functions(const Rcpp::List& source, const Doubles& params,
                                             Doubles scales) {
  const Rcpp::Function call = Rcpp::Environment::namespace_env("implicitpf")["call_model_function"];
  const Rcpp::List parts = source["parts"];
  Rcpp::NumericVector named_params = Rcpp::wrap(params);
  named_params.names() = source["param_names"];
  const auto evaluator = [&](SEXP part) -> ipf::Function::Evaluate {
    if (Rf_isNull(part)) return {};
    return [call, named_params, part = Rcpp::List(part)](const double time, const Doubles& points) {
      return as<Doubles>(call(part, points, time, named_params));
    };
  };
  std::vector<ipf::Function> functions;
  for (R_xlen_t i = 0; i < parts.size(); ++i) {
    const Rcpp::List part = parts[i];
    functions.push_back({evaluator(part), evaluator(part["jacobian"]), as<int>(part["width"]),
                         as<bool>(part["reads_time"])});
  }
  return std::make_shared<ipf::Functions>(std::move(functions), std::move(scales));
}

}  // namespace

BoundGraph::BoundGraph(const Rcpp::List& source, const Doubles& params) {
  const Rcpp::CharacterVector op = source["op"];
  const Rcpp::IntegerVector a = source["a"], b = source["b"], c = source["c"];
  const Rcpp::NumericVector value = source["value"];
  std::vector<ipf::Node> nodes;
  nodes.reserve(op.size());
  for (R_xlen_t i = 0; i < op.size(); ++i) {
    nodes.push_back(
        {ipf::op_named(CHAR(STRING_ELT(op, i))), a[i] - 1, b[i] - 1, c[i] - 1, value[i]});
  }
  translation_ = graph.insert(nodes, params);
  if (source.containsElementNamed("functions")) {
    const Rcpp::List functions = source["functions"];
    Doubles scales;
    for (const ipf::NodeId id : ids(functions["scales"])) scales.push_back(graph[id].value);
    graph.functions = as_functions(functions, params, std::move(scales));
  }
}

ipf::NodeIds BoundGraph::ids(SEXP nodes) const {
  if (Rf_isNull(nodes)) return {};
  ipf::NodeIds result = as<Integers>(nodes);
  for (ipf::NodeId& id : result) id = translation_.at(id - 1);
  return result;
}

ipf::Model as_model(const Rcpp::List& bound) {
  const Rcpp::List compiled = bound["compiled"], information = compiled["information"];
  BoundGraph source(compiled["graph"], as<Doubles>(bound["params"]));
  ipf::Equations equations;
  equations.next = {source.ids(compiled["initial"]), source.ids(compiled["euler"])};
  equations.noise_count = {as<int>(compiled["initial_noise_count"]),
                           as<int>(compiled["noise_count"])};
  equations.log_densities = source.ids(compiled["log_densities"]);
  equations.arguments = source.ids(information["arguments"]);
  equations.information.nodes = source.ids(information["weights"]);
  const Rcpp::IntegerVector row = information["row"], column = information["column"];
  for (R_xlen_t k = 0; k < row.size(); ++k) {
    equations.information.positions.push_back({row[k] - 1, column[k] - 1});
  }
  if (!Rf_isNull(compiled["gaussian"])) {
    const Rcpp::List gaussian = compiled["gaussian"];
    equations.gaussian = {source.ids(gaussian["residuals"]),
                          source.ids(gaussian["spreads"]),
                          as<Doubles>(bound["covariance"]),
                          source.graph.sum(source.ids(gaussian["log_jacobians"])),
                          source.ids(gaussian["initial_means"]),
                          source.ids(gaussian["initial_sds"])};
  }
  equations.graph = std::move(source.graph);
  return ipf::Model(std::move(equations));
}

ipf::Schedule as_schedule(const Rcpp::List& schedule) {
  SEXP covariates = schedule["covariates"], records = schedule["records"];
  return {as<double>(schedule["start"]),
          as<Doubles>(schedule["times"]),
          as<Integers>(schedule["step_counts"]),
          Rf_nrows(covariates),
          Rf_nrows(records),
          as<Doubles>(covariates),
          as<Doubles>(records),
          as<Integers>(schedule["first_record"])};
}

ipf::Method as_method(std::string name, const Rcpp::NumericVector& options) {
  ipf::Method method{std::move(name), {}};
  if (options.size() == 0) return method;
  const auto labels = as<std::vector<std::string>>(options.names());
  for (R_xlen_t i = 0; i < options.size(); ++i) method.options[labels[i]] = options[i];
  return method;
}

ipf::ResamplingRule as_rule(const Rcpp::List& settings) {
  return {ipf::resampling_named(as<std::string>(settings["resampling"])),
          as<double>(settings["ess_threshold"])};
}

ipf::Seed as_seed(const double seed, const int replicate) {
  const auto whole = static_cast<ipf::Seed>(static_cast<std::int64_t>(seed));
  return ipf::derive_seed(whole, ipf::Purpose::replicate, replicate);
}

ipf::Workers make_workers(const int threads, SEXP progress) {
  return {threads, [progress](const double fraction) {
            call_r(check_interrupt, nullptr);
            if (Rf_isNull(progress)) return;
            const Rcpp::Function report(progress);
            report(fraction);
          }};
}

Rcpp::List wrap_reports(const std::vector<ipf::RowReport>& reports) {
  const auto rows = static_cast<R_xlen_t>(reports.size());
  Rcpp::NumericVector log_lik(rows), ess(rows), predictive_ess(rows);
  Rcpp::IntegerVector failures(rows), lag(rows);
  Rcpp::LogicalVector resampled(rows);
  Rcpp::RObject first_failure;
  for (R_xlen_t row = 0; row < rows; ++row) {
    const ipf::Turn& turn = reports[row].turn;
    log_lik[row] = turn.log_lik;
    ess[row] = reports[row].ess;
    lag[row] = reports[row].lag;
    predictive_ess[row] = turn.predictive_ess;
    resampled[row] = turn.resampled;
    failures[row] = turn.failures.count;
    if (turn.failures.count > 0 && first_failure.isNULL()) {
      first_failure = wrap_failures(turn.failures);
    }
  }
  std::vector<std::pair<const char*, Rcpp::RObject>> parts{{"log_lik", SEXP{log_lik}},
                                                           {"ess", SEXP{ess}},
                                                           {"resampled", SEXP{resampled}},
                                                           {"failures", SEXP{failures}},
                                                           {"predictive_ess", SEXP{predictive_ess}},
                                                           {"lag", SEXP{lag}}};
  for (std::size_t k = 0; rows > 0 && k < reports.front().turn.notes.size(); ++k) {
    Rcpp::NumericVector values(rows);
    for (R_xlen_t row = 0; row < rows; ++row) values[row] = reports[row].turn.notes.at(k).value;
    parts.emplace_back(reports.front().turn.notes[k].name, SEXP{values});
  }
  Rcpp::List columns(parts.size());
  Rcpp::CharacterVector names(parts.size());
  for (std::size_t k = 0; k < parts.size(); ++k) {
    names[k] = parts[k].first;
    columns[k] = parts[k].second;
  }
  columns.names() = names;
  return Rcpp::List::create(Named("columns") = columns, Named("first_failure") = first_failure);
}
