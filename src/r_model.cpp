// R's entry points to the expression graph.
#include "r/convert.h"

namespace {

// A row of `states` and of `shared` for each point, and a column of the result for each node.
// Neighbouring points that share their inputs go through the vector kernels together.
Rcpp::NumericMatrix evaluate(const ipf::Tape& tape, const Rcpp::NumericMatrix& states,
                             const Rcpp::NumericMatrix& shared) {
  const int points = states.nrow();
  Rcpp::NumericMatrix values(points, tape.output_count);
  ipf::Runner runner(tape);
  ipf::LaneMatrix in(states.ncol()), out(tape.output_count);
  std::vector<double> inputs(shared.ncol());
  const auto shares_inputs = [&](const int point) {
    for (int j = 0; j < shared.ncol(); ++j) {
      if (!(shared(point, j) == inputs[j])) return false;
    }
    return true;
  };
  for (int first = 0, lanes = 0; first < points; first += lanes) {
    for (int j = 0; j < shared.ncol(); ++j) inputs[j] = shared(first, j);
    runner.share(inputs.data());
    lanes = 1;
    while (lanes < ipf::kBlockSize && first + lanes < points && shares_inputs(first + lanes))
      ++lanes;
    for (int j = 0; j < states.ncol(); ++j) std::copy_n(&states(first, j), lanes, in[j]);
    runner.block(in.data(), nullptr, out.data(), lanes);
    for (int j = 0; j < tape.output_count; ++j) std::copy_n(out[j], lanes, &values(first, j));
  }
  return values;
}

}  // namespace

// With `order` above 0, each node is replaced that many times by its derivatives in the states.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix core_evaluate(const Rcpp::List& graph, const std::vector<double>& params,
                                  SEXP nodes, const Rcpp::NumericMatrix& states,
                                  const Rcpp::NumericMatrix& shared, const int order = 0) {
  BoundGraph bound(graph, params);
  ipf::NodeIds outputs = bound.ids(nodes);
  for (int k = 0; k < order; ++k) {
    ipf::NodeIds derivatives;
    for (const ipf::NodeId output : outputs) {
      const ipf::NodeIds gradient = ipf::gradient(bound.graph, output, states.ncol());
      derivatives.insert(derivatives.end(), gradient.begin(), gradient.end());
    }
    outputs = derivatives;
  }
  return evaluate(ipf::Tape(bound.graph, outputs), states, shared);
}

// The values of nodes that depend on the parameters alone.
// [[Rcpp::export(rng = false)]]
std::vector<double> core_constants(const Rcpp::List& graph, const std::vector<double>& params,
                                   SEXP nodes) {
  const BoundGraph bound(graph, params);
  std::vector<double> values;
  for (const ipf::NodeId id : bound.ids(nodes)) {
    values.push_back(bound.graph.is_constant(id) ? bound.graph[id].value : ipf::kNaN);
  }
  return values;
}
