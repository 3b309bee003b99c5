// A cloud as the members of an ensemble: the particles that are not lost, with a column for each.
#pragma once

#include <vector>

#include "smc/stepper.h"

namespace ipf {

// Takes the mean out of each row, and returns it.
Vector centre_rows(Matrix& columns);

// What the members make of some records, with a row for each series that is present in each. The
// series of a later record are numbered on from those of the earlier.
struct Sample {
  std::vector<int> series;
  Matrix residuals, spreads;  // see GaussianView
  double log_jacobian = 0;
};

class Members {
 public:
  Members(const Problem& problem, Workers& workers);

  // Takes the cloud to its next row by the dynamics alone. Any columns of `start` replace the first
  // states of the initial draw.
  void advance(Cloud& cloud, Failures& failures, const Matrix& start = {});
  // Adds the log density of that row's data to the log-weights.
  void observe(Cloud& cloud, Failures& failures);

  // Mixes them at random, and keeps their mean and covariance. Otherwise a square root leaves more
  // and more of the spread to a few outliers (Sakov and Oke 2008).
  void rotate(Cloud& cloud);

  // The rest is about the particles that had weight at the last call of this.
  void count(const Cloud& cloud);
  int size() const { return static_cast<int>(alive_.size()); }
  const std::vector<int>& alive() const { return alive_; }

  Matrix states(const Cloud& cloud) const;
  void store(const Matrix& states, Cloud& cloud) const;
  Sample measure(const Cloud& cloud, const std::vector<Inputs>& records);
  // They go on from the streams of the last advance().
  Matrix draw_normals(const Cloud& cloud, int rows);

 private:
  template <class Visit>
  void for_each_block(Cloud& cloud, Failures& failures, const Visit& visit);

  const Problem problem_;
  Workers& workers_;
  Runner runner_;
  std::vector<Stepper> steppers_;
  std::vector<Stream> streams_;
  std::vector<int> alive_;
};

}  // namespace ipf
