// R's entry points to the generator and the choice of kernels.
#include <numeric>

#include "r/convert.h"

// Uniforms from a stream for each name, which gives that many.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector core_named_uniforms(const double seed, const std::vector<std::string>& names,
                                        const std::vector<double>& counts) {
  Rcpp::NumericVector uniforms =
      new_numbers(static_cast<R_xlen_t>(std::accumulate(counts.begin(), counts.end(), 0.0)));
  double* out = uniforms.begin();
  for (std::size_t k = 0; k < names.size(); ++k) {
    ipf::Stream stream(as_seed(seed), ipf::Purpose::observe, hash_of(names[k]));
    out =
        std::generate_n(out, static_cast<R_xlen_t>(counts.at(k)), [&] { return stream.uniform(); });
  }
  return uniforms;
}

// Uniforms for the estimators' own choices, from a stream for each `key`.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector core_fit_uniforms(const double seed, const int key, const int count) {
  ipf::Stream stream(as_seed(seed), ipf::Purpose::estimate, static_cast<std::uint64_t>(key));
  Rcpp::NumericVector uniforms(count);
  for (double& uniform : uniforms) uniform = stream.uniform();
  return uniforms;
}

// The operation `op` at the normal scores of `uniforms`, with its further operands, which have a
// value for each or one for all. The core's quantiles are many times as fast as R's.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericVector core_quantiles(const std::string& op, const Rcpp::NumericVector& uniforms,
                                   const Rcpp::NumericVector& a, const Rcpp::NumericVector& b) {
  ipf::Graph graph;
  // Shapes that all the draws share have tabulated quantiles.
  const auto operand = [&](const Rcpp::NumericVector& x, const int place) {
    const bool is_shared =
        std::all_of(x.begin(), x.end(), [&](const double y) { return y == x[0]; });
    return is_shared && x.size() > 0 ? graph.constant(x[0]) : graph.input(ipf::Op::state, place);
  };
  const ipf::NodeId score = graph.input(ipf::Op::state, 0);
  const ipf::Tape tape(graph, {graph.make(ipf::op_named(op), score, operand(a, 1), operand(b, 2))});
  ipf::Runner runner(tape, {});
  ipf::LaneMatrix rows(4);
  ipf::Workers workers = make_workers(1, R_NilValue);
  Rcpp::NumericVector values = new_numbers(uniforms.size());
  for (R_xlen_t first = 0; first < values.size(); first += ipf::kBlockSize, workers.poll()) {
    const auto lanes = static_cast<int>(std::min<R_xlen_t>(ipf::kBlockSize, values.size() - first));
    ipf::fill_row(rows[0], 0.5, ipf::kBlockSize);
    std::copy_n(uniforms.begin() + first, lanes, rows[0]);
    if (a.size() == values.size()) std::copy_n(a.begin() + first, lanes, rows[1]);
    if (b.size() == values.size()) std::copy_n(b.begin() + first, lanes, rows[2]);
    ipf::kernels().normal_quantiles(rows[0], ipf::padded(lanes));
    runner.block(rows.data(), nullptr, rows[3], lanes);
    std::copy_n(rows[3], lanes, values.begin() + first);
  }
  return values;
}

// The kernels that this processor can run, fastest first.
// [[Rcpp::export(rng = false)]]
std::vector<std::string> core_kernels() {
  std::vector<std::string> names;
  for (const ipf::Kernels* usable : ipf::usable_kernels()) names.emplace_back(usable->name);
  return names;
}

// Returns the name of those that were in use.
// [[Rcpp::export(rng = false)]]
std::string core_use_kernels(const std::string& name) {
  std::string previous = ipf::kernels().name;
  ipf::use_kernels(name);
  return previous;
}
