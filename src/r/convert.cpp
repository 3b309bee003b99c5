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

double or_missing(const double value) { return std::isnan(value) ? NA_REAL : value; }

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

ipf::SparseNodes as_sparse(const ImportedGraph& source, const Rcpp::List& entries) {
  ipf::SparseNodes sparse{{}, source.ids(entries["nodes"])};
  const Rcpp::IntegerVector row = entries["row"], column = entries["column"];
  for (R_xlen_t k = 0; k < row.size(); ++k) sparse.positions.push_back({row[k] - 1, column[k] - 1});
  return sparse;
}

Integers from_zero(SEXP indices) {
  Integers result = as<Integers>(indices);
  for (int& index : result) --index;
  return result;
}

ipf::Equations as_equations(const ImportedGraph& source, const Rcpp::List& compiled) {
  const Rcpp::List dynamics = compiled["dynamics"], information = compiled["information"];
  ipf::Equations equations;
  equations.graph = source.graph;
  equations.initial = source.ids(compiled["initial"]);
  equations.initial_noise_count = as<int>(compiled["initial_noise_count"]);
  equations.dynamics = {source.ids(dynamics["drift"]), as_sparse(source, dynamics["diffusion"]),
                        as<int>(compiled["noise_count"]), from_zero(dynamics["reset_by"])};
  equations.log_densities = source.ids(compiled["log_densities"]);
  equations.deviances = source.ids(compiled["deviances"]);
  equations.data_counts = source.ids(compiled["data_counts"]);
  equations.arguments = source.ids(information["arguments"]);
  equations.information = as_sparse(source, information);
  if (!Rf_isNull(compiled["gaussian"])) {
    const Rcpp::List gaussian = compiled["gaussian"];
    equations.gaussian = {source.ids(gaussian["residuals"]), source.ids(gaussian["spreads"]),
                          equations.graph.sum(source.ids(gaussian["log_jacobians"])),
                          source.ids(gaussian["initial_means"]),
                          source.ids(gaussian["initial_sds"])};
  }
  return equations;
}

ipf::Schedule as_schedule(const Rcpp::List& source) {
  ipf::Schedule schedule;
  schedule.times = as<Doubles>(source["times"]);
  schedule.first_segment = as<Integers>(source["first_segment"]);
  schedule.first_record = as<Integers>(source["first_record"]);

  const Rcpp::List segments = source["segments"];
  const Rcpp::IntegerVector kind = segments["kind"], count = segments["count"];
  const Rcpp::NumericVector start = segments["start"], length = segments["step_length"];
  for (int row = 0; row < schedule.row_count(); ++row) {
    for (int k = schedule.first_segment[row], place = 0; k < schedule.first_segment[row + 1];
         place += count[k++]) {
      schedule.segments.push_back(
          {static_cast<ipf::StepKind>(kind[k]), count[k], start[k], length[k], place});
    }
  }
  schedule.resets = as_matrix(segments["resets"]);
  schedule.covariates = as_matrix(segments["covariates"]);
  schedule.covariate_slopes = as_matrix(segments["covariate_slopes"]);

  const Rcpp::List records = source["records"];
  schedule.values = as_matrix(records["values"]);
  schedule.record_covariates = as_matrix(records["covariates"]);
  schedule.patterns = from_zero(records["pattern"]);
  return schedule;
}

ipf::Control as_control(SEXP changes) {
  ipf::Control control;
  if (Rf_isNull(changes)) return control;
  for (const auto& [name, value] : as_named_numbers(changes)) control.set(name, value);
  return control;
}

}  // namespace

ImportedGraph::ImportedGraph(const Rcpp::List& table) {
  const Rcpp::CharacterVector op = table["op"];
  const Rcpp::IntegerVector a = table["a"], b = table["b"], c = table["c"];
  const Rcpp::NumericVector value = table["value"];
  std::vector<ipf::Node> nodes;
  nodes.reserve(op.size());
  for (R_xlen_t i = 0; i < op.size(); ++i) {
    nodes.push_back(
        {ipf::op_named(CHAR(STRING_ELT(op, i))), a[i] - 1, b[i] - 1, c[i] - 1, value[i]});
  }
  translation_ = graph.insert(nodes);
  if (table.containsElementNamed("functions")) {
    const Rcpp::List functions = table["functions"];
    graph.call_states = Rf_length(functions["scales"]);
  }
}

ipf::NodeIds ImportedGraph::ids(SEXP nodes) const {
  if (Rf_isNull(nodes)) return {};
  ipf::NodeIds result = as<Integers>(nodes);
  for (ipf::NodeId& id : result) id = translation_.at(id - 1);
  return result;
}

CompiledModel::CompiledModel(const Rcpp::List& compiled)
    : source(as<Rcpp::List>(compiled["graph"])), model(as_equations(source, compiled)) {}

ipf::Bindings as_bindings(const ImportedGraph& source, SEXP functions, const Doubles& params) {
  if (Rf_isNull(functions)) return {params, nullptr};
  const Rcpp::List table(functions);
  return {params,
          as_functions(table, params, source.graph.evaluate(source.ids(table["scales"]), params))};
}

Task::Task(const Rcpp::List& task)
    : compiled(*Rcpp::XPtr<CompiledModel>(SEXP{task["core"]})),
      parameters{as_bindings(compiled.source, task["functions"], as<Doubles>(task["params"])),
                 as_matrix(task["covariance"]), as_matrix(task["precisions"])},
      schedule(as_schedule(task["schedule"])),
      control(as_control(task["control"])) {}

ipf::Vector as_vector(const Rcpp::NumericVector& values) {
  return ipf::ConstVectorView(values.begin(), values.size());
}

Rcpp::NumericVector wrap_vector(const ipf::Vector& values) {
  return {values.data(), values.data() + values.size()};
}

Rcpp::NumericMatrix wrap_matrix(const ipf::Matrix& values) {
  return {static_cast<int>(values.rows()), static_cast<int>(values.cols()), values.data()};
}

ipf::Matrix as_matrix(SEXP values) {
  const Rcpp::NumericMatrix matrix(values);
  return ipf::ConstMatrixView(matrix.begin(), matrix.nrow(), matrix.ncol());
}

std::map<std::string, double> as_named_numbers(const Rcpp::NumericVector& options) {
  std::map<std::string, double> named;
  if (options.size() == 0) return named;
  const auto labels = as<std::vector<std::string>>(options.names());
  for (R_xlen_t i = 0; i < options.size(); ++i) named[labels[i]] = options[i];
  return named;
}

ipf::MethodSettings as_method(const Rcpp::List& settings) {
  return {as<std::string>(settings["method"]),
          as_named_numbers(settings["map_options"]),
          {ipf::resampling_named(as<std::string>(settings["resampling"])),
           as<double>(settings["ess_threshold"])},
          Rf_isNull(settings["lag"]) ? ipf::kChooseLag : as<int>(settings["lag"])};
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

Rcpp::List wrap_reports(const std::vector<ipf::RowReport>& reports, const double variance) {
  const auto rows = static_cast<R_xlen_t>(reports.size());
  Rcpp::NumericVector log_lik(rows), ess(rows), predictive_ess(rows), origins(rows), surprise(rows);
  Rcpp::IntegerVector failures(rows), lag(rows);
  Rcpp::LogicalVector resampled(rows);
  Rcpp::RObject first_failure;
  for (R_xlen_t row = 0; row < rows; ++row) {
    const ipf::Turn& turn = reports[row].turn;
    log_lik[row] = turn.log_lik;
    ess[row] = or_missing(reports[row].ess);
    origins[row] = or_missing(reports[row].origins);
    surprise[row] = reports[row].surprise;
    lag[row] = reports[row].lag;
    predictive_ess[row] = or_missing(turn.predictive_ess);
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
                                                           {"lag", SEXP{lag}},
                                                           {"ancestors", SEXP{origins}},
                                                           {"surprise", SEXP{surprise}}};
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
  return Rcpp::List::create(Named("columns") = columns, Named("first_failure") = first_failure,
                            Named("variance") = or_missing(variance));
}
