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
