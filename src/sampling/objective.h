// What a map knows about the density exp(-F) that it samples.
#pragma once

#include <vector>

#include "base/dense.h"
#include "base/op.h"

namespace ipf {

// Where F is undefined there is no mass.
inline double or_infinite(const double value) { return std::isfinite(value) ? value : kInf; }

class Objective {
 public:
  struct Tangent {
    double value, slope;
  };

  virtual ~Objective() = default;

  virtual int size() const = 0;
  // Where the search for a minimum begins.
  virtual void start(Vector& x) const = 0;
  // Places where the form of F shows that a mode may be, however narrow.
  virtual std::vector<Vector> peaks() { return {}; }
  // Whether F is known to be quadratic, so that its shape needs no check.
  virtual bool quadratic() const { return false; }

  // Values are finite or +Inf.
  virtual double value(const Vector& x) = 0;
  // At each column.
  virtual Vector values(const Matrix& points) {
    Vector out(points.cols());
    for (Eigen::Index k = 0; k < points.cols(); ++k) out[k] = value(points.col(k));
    return out;
  }
  // F and its derivative along `direction`, in units of which `step` is short enough to difference.
  virtual Tangent tangent(const Vector& x, const Vector& direction, double step) = 0;
  // out[i] = F(origin + at[i] direction). It is much faster than as many calls of value().
  virtual void scan(const Vector& origin, const Vector& direction, const double* at, double* out,
                    int count) = 0;

  // Moves x downhill. True if it ends at a minimum whose Hessian A is positive definite.
  virtual bool minimise(Vector& x) = 0;
  // The rest describe the last such minimum. With C C' = A^-1: v <- C v, and log |det C|.
  virtual void stretch(Vector& v) = 0;
  virtual double log_stretch() const = 0;
  virtual double trace() = 0;
  // Whether every eigenvalue of A is above `bound`.
  virtual bool curvature_exceeds(double bound) = 0;
};

}  // namespace ipf
