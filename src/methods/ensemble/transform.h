// The ensemble transform with the symmetric square root (Hunt, Kostelich and Szunyogh 2007).
#pragma once

#include "methods/ensemble/members.h"

namespace ipf {

// Data in units of their errors. A column of `anomalies` has the members' forecasts of one datum,
// less their mean and over the root of N - 1. Its departure is the datum less that mean.
struct Innovations {
  Innovations() = default;
  explicit Innovations(Sample sample);

  bool is_finite() const { return anomalies.allFinite() && departures.allFinite(); }

  Matrix anomalies;
  Vector departures;
  double log_constant = 0;  // of the errors' density
};

// How well a Gaussian forecast explains the departures: -2 log p is the sum of these.
struct Forecast {
  double deviance = 0, log_determinant = 0;
};

// With S for the anomalies and d for the departures, the mean moves by the weights
// (I + S S')^-1 S d, and the anomalies are multiplied by (I + S S')^(-1/2). The cost is cubic in
// the members or in the data, whichever are fewer.
class Transform {
 public:
  Transform(const Matrix& anomalies, const Vector& departures);

  // `states` has a column for each member.
  void apply(Matrix& states) const;

  // Of these data, and of one more datum given them.
  const Forecast& forecast() const { return forecast_; }
  Forecast forecast(const Vector& anomalies, double departure) const;

  // The square of how far the mean moves, in the forecast's sds.
  double squared_shift() const { return weights_.squaredNorm(); }

 private:
  Matrix transformed(const Matrix& centred) const;

  // The root is I + basis diag(factors) basis'.
  Matrix basis_;
  Vector factors_, weights_;
  Forecast forecast_;
};

// Multiplies the members' distances from their mean.
void inflate(Matrix& states, double factor);

}  // namespace ipf
