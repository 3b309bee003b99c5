#include "methods/gaussian_record.h"

#include <cmath>

namespace ipf {

std::vector<int> series_seen(const Model& model, const Inputs& inputs) {
  std::vector<int> seen;
  for (int j = 0; j < static_cast<int>(model.equations.gaussian.residuals.size()); ++j) {
    if (!std::isnan(inputs.data[j])) seen.push_back(j);
  }
  return seen;
}

Matrix fixed_covariance(const Parameters& parameters, const std::vector<int>& seen) {
  const auto count = static_cast<int>(seen.size());
  Matrix errors = Matrix::Zero(count, count);
  for (int k = 0; k < count && parameters.covariance.size() > 0; ++k) {
    for (int l = 0; l < count; ++l) errors(l, k) = parameters.covariance(seen[l], seen[k]);
  }
  return errors;
}

}  // namespace ipf
