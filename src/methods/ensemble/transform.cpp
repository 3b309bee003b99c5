#include "methods/ensemble/transform.h"

#include <Eigen/Eigenvalues>
#include <cmath>

namespace ipf {

Innovations::Innovations(Sample sample) {
  const Vector sds = sample.spreads.cwiseAbs2().rowwise().mean().cwiseSqrt();
  const auto members = static_cast<double>(sample.residuals.cols());
  departures = centre_rows(sample.residuals).cwiseQuotient(sds);
  anomalies =
      sample.residuals.transpose() * (-std::sqrt(members - 1) * sds).cwiseInverse().asDiagonal();
  log_constant = sample.log_jacobian - (sds.array().log() + kLogTwoPi / 2).sum();
}

// The basis has the eigenvectors of S S', each as long as the root of its eigenvalue.
Transform::Transform(const Matrix& anomalies, const Vector& departures)
    : basis_(anomalies.rows(), 0), weights_(Vector::Zero(anomalies.rows())) {
  if (departures.size() == 0) return;
  const bool few_data = anomalies.cols() < anomalies.rows();
  const Matrix flipped = anomalies.transpose();
  const Eigen::SelfAdjointEigenSolver<Matrix> spectrum(few_data ? product(flipped, anomalies)
                                                                : product(anomalies, flipped));
  const Matrix& vectors = spectrum.eigenvectors();
  const Eigen::ArrayXd values = spectrum.eigenvalues().cwiseMax(0), roots = (1 + values).sqrt();
  const Vector pull = few_data ? departures : Vector(anomalies.lazyProduct(departures));
  const Vector solved = vectors.transpose().lazyProduct(pull).array() / (1 + values);
  basis_ = few_data ? product(anomalies, vectors)
                    : Matrix(vectors * values.sqrt().matrix().asDiagonal());
  weights_ = (few_data ? basis_ : vectors).lazyProduct(solved);
  factors_ = -1 / (roots * (1 + roots));
  forecast_ = {squared_shift() + (departures - flipped.lazyProduct(weights_)).squaredNorm(),
               values.log1p().sum()};
}

Matrix Transform::transformed(const Matrix& centred) const {
  return centred + product(product(centred, basis_) * factors_.asDiagonal(), basis_.transpose());
}

void Transform::apply(Matrix& states) const {
  Vector mean = centre_rows(states);
  mean += states.lazyProduct(weights_) / std::sqrt(static_cast<double>(states.cols() - 1));
  states = transformed(states).colwise() + mean;
}

Forecast Transform::forecast(const Vector& anomalies, const double departure) const {
  const double variance = 1 + transformed(anomalies.transpose()).squaredNorm();
  const double left = departure - anomalies.dot(weights_);
  return {left * left / variance, std::log(variance)};
}

void inflate(Matrix& states, const double factor) {
  const Vector mean = centre_rows(states);
  states = (factor * states).colwise() + mean;
}

}  // namespace ipf
