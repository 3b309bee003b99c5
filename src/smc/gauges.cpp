#include "smc/gauges.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "smc/summary.h"

namespace ipf {

LeanGauge::LeanGauge(const Problem& problem)
    : problem_(problem),
      runner_(problem.runner(problem.model.gaussian)),
      count_(problem.model.equations.gaussian.residuals.size()),
      view_(2 * count_ + 1),
      sums_(2 * count_) {}

double LeanGauge::add(const int row, const double* state) {
  if (count_ == 0) return 0;
  const Schedule& schedule = problem_.schedule;
  for (int record = schedule.first_record[row]; record < schedule.first_record[row + 1]; ++record) {
    runner_.share(problem_.record_inputs(row, record));
    runner_.point(state, nullptr, view_.data());
    for (std::size_t k = 0; k < count_; ++k) {
      const double residual = view_[k] / view_[count_ + k];
      if (!std::isfinite(residual)) continue;  // the datum is missing or exact
      extend(sums_[2 * k], residual);
      extend(sums_[2 * k + 1], -residual);
    }
  }
  return *std::max_element(sums_.begin(), sums_.end());
}

// The cap is there so that one outlier is no run.
void LeanGauge::extend(double& sum, const double residual) const {
  sum = std::max(0.0, sum + std::min(2 * residual - 1, problem_.control.notable_surprise));
}

double RevisionGauge::at(const Cloud& cloud, const double added) {
  if (!problem_.model.equations.exact.empty()) return kNaN;
  const int row = cloud.next_row - 1;
  const Schedule& schedule = problem_.schedule;
  alignas(64) std::array<double, kBlockSize> density;
  double mean = 0;
  for (int record = schedule.first_record[row]; record < schedule.first_record[row + 1]; ++record) {
    runner_.share(problem_.record_inputs(row, record));
    for (int block = 0; block < cloud.block_count(); ++block) {
      const int lanes = cloud.lanes(block);
      runner_.block(cloud.rows(block), nullptr, density.data(), padded(lanes));
      const double* weight = cloud.weights.relative(block);
      double sum = 0;
      for (int lane = 0; lane < lanes; ++lane) {
        if (weight[lane] > 0) sum += weight[lane] * density[lane];
      }
      mean += cloud.weights.scale(block) * sum;
    }
  }
  return added - mean;
}

double inherited_ess(const Cloud& cloud) {
  std::vector<double> pooled(cloud.size);
  double least = kInf;
  for (int i = 0; i < cloud.state_count; ++i) {
    const double centre = cloud.at(0, i);
    const auto [shift, square] = moments_about(cloud, i, centre);
    std::fill(pooled.begin(), pooled.end(), 0.0);
    for (int k = 0; k < cloud.size; ++k) {
      pooled[cloud.origins[k]] += cloud.weights[k] * (cloud.at(k, i) - centre - shift);
    }
    const double error = std::inner_product(pooled.begin(), pooled.end(), pooled.begin(), 0.0);
    const double variance = square - shift * shift,
                 rounding = 1e-20 * centre * centre + 1e-12 * square;
    if (variance > rounding) least = std::min(least, variance / error);
  }
  return least;
}

}  // namespace ipf
