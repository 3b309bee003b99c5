#include "proposals/guided/cloud_moments.h"

#include <cmath>

namespace ipf {
namespace {

// Evenly spaced particles that are not lost, and their tempered weights.
Vector choose_particles(const Cloud& cloud, const Control& control, std::vector<int>& chosen) {
  const int wanted =
      control.fitted_particles + control.fitted_particles_per_state * cloud.state_count;
  const double* log_weight = cloud.log_weight.data();
  for (int stride = (cloud.size / wanted) | 1; chosen.empty(); stride = 1) {
    for (int i = 0; i < cloud.size; i += stride) {
      if (log_weight[i] > -kInf) chosen.push_back(i);
    }
    if (stride == 1) break;
  }
  const auto count = static_cast<Eigen::Index>(chosen.size());
  Eigen::ArrayXd logs(count), weight(count);
  for (Eigen::Index k = 0; k < count; ++k) logs[k] = log_weight[chosen[k]];
  logs -= logs.maxCoeff();
  const double enough =
      std::min(control.fitted_ess + control.fitted_ess_per_state * cloud.state_count,
               static_cast<double>(count) / 2);
  for (double power = 1;; power = power < 1e-3 ? 0 : power / 2) {
    weight = (power * logs).exp();
    weight /= weight.sum();
    if (power == 0 || enough * weight.square().sum() <= 1) return weight.matrix();
  }
}

// A small cluster far from the rest may be a mode that later data will favour. The farthest
// particle gets the weight that brings it within three standard deviations.
void reach_outlier(const Matrix& deviations, const Control& control, Vector& weight) {
  double farthest = control.outlier_sds * control.outlier_sds;
  Eigen::Index outlier = -1;
  for (Eigen::Index i = 0; i < deviations.rows(); ++i) {
    const double variance = deviations.row(i).cwiseAbs2().dot(weight);
    for (Eigen::Index k = 0; k < deviations.cols(); ++k) {
      const double square = deviations(i, k) * deviations(i, k);
      if (square <= farthest * variance || weight[k] < control.outlier_least_weight) continue;
      farthest = square / variance;
      outlier = k;
    }
  }
  if (outlier >= 0) weight[outlier] = control.outlier_weight;
}

}  // namespace

Gaussian fit_gaussian(const Cloud& cloud, const Control& control) {
  const int states = cloud.state_count;
  if (cloud.next_row == 0) return Gaussian(Vector::Zero(states));
  std::vector<int> chosen;
  Vector weight = choose_particles(cloud, control, chosen);
  Matrix points(states, chosen.size());
  // Measuring from an origin among them keeps equal states exactly equal.
  Vector origin(states), shift = Vector::Zero(states);
  for (int i = 0; i < states; ++i) origin[i] = cloud.at(chosen[0], i);
  for (Eigen::Index k = 0; k < points.cols(); ++k) {
    for (int i = 0; i < states; ++i) {
      points(i, k) = cloud.at(chosen[k], i) - origin[i];
      shift[i] += weight[k] * points(i, k);
    }
  }
  points.colwise() -= shift;
  reach_outlier(points, control, weight);
  for (Eigen::Index k = 0; k < points.cols(); ++k) points.col(k) *= std::sqrt(weight[k]);
  Matrix covariance = Matrix::Zero(states, states);
  add_outer(view(covariance), const_view(points), 1);
  return {origin + shift, covariance};
}

}  // namespace ipf
