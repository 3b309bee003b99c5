#include "methods/gaussian_record.h"

#include <cmath>

namespace ipf {

Tape gaussian_tape(const Model& model) {
  const GaussianView& gaussian = model.equations.gaussian;
  NodeIds outputs = gaussian.residuals;
  outputs.insert(outputs.end(), gaussian.spreads.begin(), gaussian.spreads.end());
  outputs.push_back(gaussian.log_jacobian);
  return {model.equations.graph, outputs};
}

std::vector<int> series_seen(const Model& model, const Schedule& schedule, const double* shared) {
  const double* values = shared + kFirstCovariate + schedule.covariate_count;
  std::vector<int> seen;
  for (int j = 0; j < static_cast<int>(model.equations.gaussian.residuals.size()); ++j) {
    if (!std::isnan(values[j])) seen.push_back(j);
  }
  return seen;
}

Matrix fixed_covariance(const Model& model, const std::vector<int>& seen) {
  const GaussianView& gaussian = model.equations.gaussian;
  const auto count = static_cast<int>(seen.size());
  Matrix errors = Matrix::Zero(count, count);
  for (int k = 0; k < count && !gaussian.covariance.empty(); ++k) {
    for (int l = 0; l < count; ++l) {
      errors(l, k) = gaussian.covariance[seen[k] * gaussian.residuals.size() + seen[l]];
    }
  }
  return errors;
}

double normal_log_density(const ConstMatrixView lower, Vector residual) {
  solve_lower(lower, residual.data());
  return -log_determinant(lower) -
         (residual.squaredNorm() + static_cast<double>(residual.size()) * kLogTwoPi) / 2;
}

}  // namespace ipf
