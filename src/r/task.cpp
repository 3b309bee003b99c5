#include "r/task.h"

#include <utility>

using Rcpp::as;

namespace {

using Doubles = std::vector<double>;
using Integers = std::vector<int>;

ipf::SparseNodes as_sparse(const ImportedGraph& source, const Rcpp::List& entries) {
  ipf::SparseNodes sparse{{}, source.ids(entries["nodes"])};
  const Rcpp::IntegerVector row = entries["row"], column = entries["column"];
  for (R_xlen_t k = 0; k < row.size(); ++k) sparse.positions.push_back({row[k] - 1, column[k] - 1});
  return sparse;
}

Integers from_zero(SEXP indices) {
  if (Rf_isNull(indices)) return {};
  Integers result = as<Integers>(indices);
  for (int& index : result) --index;
  return result;
}

ipf::Equations as_equations(const ImportedGraph& source, const Rcpp::List& compiled) {
  const Rcpp::List dynamics = compiled["dynamics"], seen = compiled["seen"];
  ipf::Equations equations;
  equations.graph = source.graph;
  equations.initial = source.ids(compiled["initial"]);
  equations.initial_noise_count = as<int>(compiled["initial_noise_count"]);
  equations.stationary = from_zero(compiled["stationary"]);
  equations.discrete_step = as<double>(dynamics["discrete_step"]);
  equations.dynamics = {source.ids(dynamics["drift"]),
                        as_sparse(source, dynamics["diffusion"]),
                        source.ids(compiled["effect_values"]),
                        as<int>(dynamics["noise_count"]),
                        static_cast<ipf::Scheme>(as<int>(dynamics["scheme"])),
                        source.ids(dynamics["jumps"]),
                        source.ids(dynamics["advanced"])};
  for (const Rcpp::List increment : as<Rcpp::List>(compiled["increments"])) {
    equations.increments.push_back(
        {source.ids(increment["value"]).at(0), source.ids(increment["arguments"])});
  }
  equations.increment_noise_count = as<int>(dynamics["increment_noise_count"]);
  equations.is_smooth = as<bool>(compiled["is_smooth"]);
  equations.whole = from_zero(compiled["whole"]);
  equations.unmoved = from_zero(compiled["unmoved"]);
  equations.after_events = source.ids(compiled["after_events"]);
  for (const Rcpp::List dose : as<Rcpp::List>(compiled["doses"])) {
    const auto node = [&](const char* name) { return source.ids(dose[name]).at(0); };
    equations.doses.push_back({as<int>(dose["state"]) - 1, node("flag"), node("steady"),
                               node("interval"), source.ids(dose["amounts"]),
                               source.ids(dose["starts"]), source.ids(dose["durations"])});
  }
  equations.series_count = Rf_length(compiled["series"]);
  equations.log_densities = source.ids(seen["log_density"]);
  equations.deviances = source.ids(seen["deviance"]);
  equations.data_counts = source.ids(seen["data_count"]);
  equations.arguments = source.ids(seen["informed"]);
  equations.information = source.ids(seen["information"]);
  equations.own_densities = source.ids(seen["own_density"]);
  for (const Rcpp::List errors : as<Rcpp::List>(compiled["correlated"])) {
    const Integers series = from_zero(errors["place"]);
    equations.correlated.push_back(
        {series.front(), static_cast<int>(series.size()), source.ids(errors["covariance"])});
  }
  const ipf::NodeIds values = source.ids(seen["exact_value"]);
  for (const int series : from_zero(seen["exact_series"])) {
    equations.exact.push_back({series, values.at(equations.exact.size())});
  }
  if (as<bool>(compiled["is_gaussian"])) {
    equations.gaussian = {source.ids(seen["residual"]), source.ids(seen["spread"]),
                          equations.graph.sum(source.ids(seen["log_jacobian"])),
                          source.ids(compiled["matched_initial"])};
  }
  return equations;
}

ipf::Tables as_tables(const Rcpp::List& source) {
  const Rcpp::List knots = source["knots"];
  return {as<Doubles>(knots["times"]),     as_matrix(knots["values"]),
          as_matrix(knots["slopes"]),      as_matrix(source["records"]),
          from_zero(source["patterns"]),   from_zero(source["examples"]),
          as_matrix(source["covariates"]), as<Doubles>(source["lengths"])};
}

// R counts the firsts from 0, and the rest from 1. Only the `chosen` subjects are made.
std::vector<ipf::Schedule> as_schedules(const Rcpp::List& source, const Integers& chosen,
                                        const ipf::Tables& tables, const bool lands) {
  const Rcpp::NumericVector times = source["times"];
  const Rcpp::IntegerVector first_row = source["first_row"],
                            first_segment = source["first_segment"],
                            first_record = source["first_record"];
  const Rcpp::List segments = source["segments"];
  const Rcpp::IntegerVector kind = segments["kind"], count = segments["count"],
                            first_knot = segments["first_knot"], last_knot = segments["last_knot"],
                            record = segments["record"], which = segments["length_index"];
  const Rcpp::NumericVector start = segments["start"], length = segments["step_length"];
  std::vector<ipf::Schedule> schedules;
  for (const int subject : chosen) {
    ipf::Schedule& schedule = schedules.emplace_back();
    const int first = first_row.at(subject), end = first_row.at(subject + 1);
    schedule.tables = &tables;
    schedule.rows_before = first;
    schedule.times.assign(times.begin() + first, times.begin() + end);
    schedule.first_record.assign(first_record.begin() + first, first_record.begin() + end + 1);
    schedule.first_segment = {0};
    schedule.segments.reserve(first_segment[end] - first_segment[first]);
    for (int row = first; row < end; ++row) {
      for (int k = first_segment[row], place = 0; k < first_segment[row + 1]; place += count[k++]) {
        schedule.segments.push_back({static_cast<ipf::StepKind>(kind[k]), count[k], start[k],
                                     length[k], first_knot[k] - 1, last_knot[k] - 1, record[k] - 1,
                                     which[k] - 1, place});
      }
      schedule.first_segment.push_back(static_cast<int>(schedule.segments.size()));
    }
    if (!lands) schedule = schedule.without_landings();
  }
  return schedules;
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
    graph.call_states = as<int>(functions["state_count"]);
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

const CompiledModel& as_compiled(SEXP core) { return *Rcpp::XPtr<CompiledModel>(core); }

// R's side is call_model_function(), which checks what the user's function returns.
ipf::Bindings as_bindings(const Rcpp::List& bound) {
  const auto inputs = as<Doubles>(bound["inputs"]);
  if (Rf_isNull(bound["functions"])) return {inputs, nullptr};
  const Rcpp::List source = bound["functions"], parts = source["parts"];
  const Rcpp::Environment package = Rcpp::Environment::namespace_env("implicitpf");
  const Rcpp::Function call = package["call_for_core"], measure = package["measure_rounding"];
  const Rcpp::NumericVector params = bound["params"];
  const auto evaluator = [&](SEXP part) -> ipf::Function::Evaluate {
    if (Rf_isNull(part)) return {};
    return
        [call, params, part = Rcpp::List(part)](const ipf::Occasion& when, const Doubles& points) {
          return as<Doubles>(guarded([&] { return call(part, points, when, params); }));
        };
  };
  std::vector<ipf::Function> functions;
  for (const Rcpp::List part : parts) {
    const auto rounding = [measure, part, source] {
      return as<Doubles>(guarded([&] { return measure(part, source); }));
    };
    functions.push_back({evaluator(part), evaluator(part["jacobian"]), rounding,
                         as<int>(part["width"]), as<bool>(part["reads_time"]),
                         as<bool>(part["moves"])});
  }
  return {inputs,
          std::make_shared<ipf::Functions>(std::move(functions), as<Doubles>(source["scales"]))};
}

Task::Task(const Rcpp::List& task)
    : compiled(as_compiled(task["core"])),
      model(compiled.model),
      tables(as_tables(task["schedule"])),
      schedules(as_schedules(task["schedule"], from_zero(task["subjects"]), tables,
                             as<bool>(task["lands"]))),
      keys(as<std::vector<std::string>>(task["keys"])),
      parameters(as_bindings(task), model, tables),
      control(as_control(task["control"])),
      own{task.containsElementNamed("sets") ? as_sets(task["sets"])
                                            : std::vector<ipf::Parameters>()} {}

std::vector<ipf::Problem> Task::problems() const {
  std::vector<ipf::Problem> all;
  for (int k = 0; k < subject_count(); ++k) all.push_back(problem(k));
  return all;
}

std::vector<ipf::Bindings> as_binding_sets(SEXP source) {
  std::vector<ipf::Bindings> sets;
  if (Rf_isNewList(source)) {
    for (const Rcpp::List bound : Rcpp::List(source)) sets.push_back(as_bindings(bound));
    return sets;
  }
  const Rcpp::NumericMatrix inputs(source);
  for (int k = 0; k < inputs.ncol(); ++k) {
    const double* first = inputs.begin() + R_xlen_t{k} * inputs.nrow();
    sets.push_back({{first, first + inputs.nrow()}, nullptr});
  }
  return sets;
}

std::vector<ipf::Parameters> Task::as_sets(SEXP source) const {
  std::vector<ipf::Parameters> sets;
  for (ipf::Bindings& set : as_binding_sets(source))
    sets.emplace_back(std::move(set), model, tables);
  return sets;
}
