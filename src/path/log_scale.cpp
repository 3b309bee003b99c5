#include "path/log_scale.h"

#include <array>

namespace ipf {

void LogScale::apply(const double* centre, double* rows, const int lanes) const {
  alignas(64) std::array<double, kBlockSize> change;
  for (const State& state : states) {
    if (!(centre[state.index] > 0)) continue;
    kernels().log_correction(change.data(), row(rows, state.index), centre[state.index], lanes);
    add_row(row(rows, state.index), 1, change.data(), lanes);
    for (const auto& [other, factor] : state.followers) {
      add_row(row(rows, other), factor, change.data(), lanes);
    }
  }
}

Vector LogScale::ito_drift(const SparseMatrix& spread, const Vector& centre) const {
  Vector variances = Vector::Zero(centre.size()), drift = variances;
  spread.for_each([&](const int i, int, const double b) { variances[i] += b * b; });
  for (const State& state : states) {
    if (!(centre[state.index] > 0)) continue;
    const double change = -variances[state.index] / (2 * centre[state.index]);
    drift[state.index] += change;
    for (const auto& [other, factor] : state.followers) drift[other] += factor * change;
  }
  return drift;
}

}  // namespace ipf
