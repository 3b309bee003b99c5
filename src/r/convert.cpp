#include "r/convert.h"

#include <utility>

using Rcpp::as;
using Rcpp::Named;

namespace {

double or_missing(const double value) { return std::isnan(value) ? NA_REAL : value; }

Rcpp::List wrap_failures(const ipf::Failures& failures, const int row) {
  static const char* const causes[] = {"domain", "blow_up", "observation", "increment"};
  return Rcpp::List::create(Named("cause") = causes[static_cast<int>(failures.cause)],
                            Named("formula") = failures.formula + 1,
                            Named("step_kind") = failures.step_kind, Named("time") = failures.time,
                            Named("row") = row + 1, Named("arguments") = failures.arguments);
}

ipf::EnsembleRule as_ensemble_rule(const Rcpp::List& source) {
  ipf::EnsembleRule rule{
      as<std::string>(source["method"]) == "sqrt", as<double>(source["inflation"]), {}};
  if (source.containsElementNamed("members"))
    rule.members = as_matrix(source["members"]).transpose();
  if (Rf_isNull(source["grid"])) return rule;
  const Rcpp::List grid = source["grid"];
  const Rcpp::IntegerMatrix points = grid["points"];
  const Rcpp::IntegerVector extents = grid["extents"];
  const Rcpp::LogicalVector periodic = grid["periodic"];
  rule.grid = {as<double>(source["localise"]),
               {},
               {extents.at(0), extents.at(1)},
               {periodic.at(0) == TRUE, periodic.at(1) == TRUE}};
  for (int i = 0; i < points.nrow(); ++i)
    rule.grid.points.push_back({points.at(i, 0), points.at(i, 1)});
  return rule;
}

}  // namespace

ipf::Vector as_vector(const Rcpp::NumericVector& values) {
  return ipf::ConstVectorView(values.begin(), values.size());
}

Rcpp::NumericVector wrap_vector(const ipf::Vector& values) {
  return {values.data(), values.data() + values.size()};
}

Rcpp::NumericMatrix wrap_matrix(const ipf::Matrix& values) {
  Rcpp::NumericVector numbers = new_numbers(values.size());
  std::copy_n(values.data(), values.size(), numbers.begin());
  numbers.attr("dim") = Rcpp::Dimension(values.rows(), values.cols());
  return Rcpp::NumericMatrix(SEXP{numbers});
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
          Rf_isNull(settings["lag"]) ? ipf::kChooseLag : as<int>(settings["lag"]),
          settings.containsElementNamed("ensemble") ? as_ensemble_rule(settings["ensemble"])
                                                    : ipf::EnsembleRule(),
          settings.containsElementNamed("may_track") && as<bool>(settings["may_track"])};
}

ipf::Seed as_seed(const double seed, const int replicate) {
  const auto whole = static_cast<ipf::Seed>(static_cast<std::int64_t>(seed));
  return ipf::derive_seed(whole, ipf::Purpose::replicate, replicate);
}

std::uint64_t hash_of(const std::string& key) {
  std::uint64_t hash = 0xCBF29CE484222325ULL;
  for (const unsigned char byte : key) hash = (hash ^ byte) * 0x100000001B3ULL;
  return hash;
}

ipf::Workers make_workers(const int threads, SEXP progress) {
  return {threads, [progress](const double fraction) {
            guarded([] { return R_CheckUserInterrupt(), R_NilValue; });
            if (Rf_isNull(progress)) return;
            const Rcpp::Function report(progress);
            report(fraction);
          }};
}

Rcpp::List wrap_reports(const std::vector<Outcome>& outcomes) {
  std::vector<const ipf::RowReport*> reports;
  std::vector<int> rows, unstable;
  std::vector<double> variances, plain_variances;
  Rcpp::RObject first_failure;
  for (const Outcome& outcome : outcomes) {
    int row = outcome.first_row, balance = 0, first_unstable = -1;
    bool is_cleared = false;
    for (const ipf::RowReport& report : outcome.reports) {
      if (report.turn.failures.count > 0 && first_failure.isNULL()) {
        first_failure = wrap_failures(report.turn.failures, row);
      }
      reports.push_back(&report);
      rows.push_back(++row);
      if (report.stability == ipf::Stability::unchecked) continue;
      is_cleared = is_cleared || report.stability == ipf::Stability::stable_map;
      balance += report.stability == ipf::Stability::unstable ? 1 : -1;
      if (report.stability == ipf::Stability::unstable && first_unstable < 0) first_unstable = row;
    }
    if (balance > 0 && !is_cleared) unstable.push_back(first_unstable);
    variances.push_back(or_missing(outcome.variances.own));
    plain_variances.push_back(or_missing(outcome.variances.plain));
  }
  constexpr std::size_t kFixedColumns = 8;
  const std::size_t note_count = reports.empty() ? 0 : reports.front()->turn.notes.size();
  Rcpp::List columns(kFixedColumns + note_count);
  std::vector<std::string> names;
  const auto column_of = [&](const auto& value_of) {
    using Value = decltype(value_of(ipf::RowReport()));
    using Column = Rcpp::Vector<Rcpp::traits::r_sexptype_traits<Value>::rtype>;
    Column values = Rcpp::no_init(static_cast<R_xlen_t>(reports.size()));
    auto* out = values.begin();
    for (const ipf::RowReport* report : reports) *out++ = value_of(*report);
    return values;
  };
  const auto add = [&](const char* name, const auto& value_of) {
    columns.at(names.size()) = column_of(value_of);
    names.emplace_back(name);
  };
  const auto gauge = [&](const double ipf::RowReport::*field) {
    return column_of([field](const ipf::RowReport& report) { return or_missing(report.*field); });
  };
  using Report = const ipf::RowReport&;
  add("log_lik", [](Report report) { return report.turn.log_lik; });
  add("ess", [](Report report) { return or_missing(report.ess); });
  add("resampled", [](Report report) { return report.turn.resampled; });
  add("failures", [](Report report) { return report.turn.failures.count; });
  add("predictive_ess", [](Report report) { return or_missing(report.turn.predictive_ess); });
  add("lag", [](Report report) { return report.lag; });
  add("ancestors", [](Report report) { return or_missing(report.origins); });
  add("surprise", [](Report report) { return report.surprise; });
  for (std::size_t k = 0; k < note_count; ++k) {
    add(reports.front()->turn.notes[k].name,
        [k](Report report) { return report.turn.notes.at(k).value; });
  }
  columns.attr("names") = names;
  return Rcpp::List::create(
      Named("columns") = columns, Named("row") = rows, Named("first_failure") = first_failure,
      Named("unstable") = unstable, Named("variance") = variances,
      Named("plain_variance") = plain_variances, Named("lean") = gauge(&ipf::RowReport::lean),
      Named("revision") = gauge(&ipf::RowReport::revision),
      Named("inherited_ess") = gauge(&ipf::RowReport::inherited_ess));
}
