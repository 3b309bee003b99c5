// The likelihood of one chain by quadrature (Kitagawa 1987), on grids that it lays as it goes.
//
// Each random number gets an evenly spaced grid, which is carried through the steps and the data up
// to the next one. For a smooth integrand the trapezoidal rule converges faster than any power: its
// error is about exp(-2 pi^2 / k), where k is the second difference of the log integrand. The grid
// is refined until that is slight. Its phase is random, so the errors at a kink or a jump cancel on
// average, and two phases show what is left.
#pragma once

#include <vector>

#include "base/workers.h"
#include "methods/quadrature/chains.h"
#include "model/problem.h"

namespace ipf {

struct GridRule {
  double refinement;  // how many times finer than a smooth integrand needs
  double phase;       // between 0 and 1
  double most_work;   // for each step, in normal densities
};

// Each thread needs its own.
class GridFilter {
 public:
  GridFilter(const Chain& chain, const Problem& problem, GridRule rule, Workers& workers);

  // For a problem with the same model and parameters. It is NaN if it would take too much work.
  // Densities below exp(-depth) of the largest are cut, and `depth` grows until that is harmless.
  double log_likelihood(const Problem& problem, double& depth);

  // What each row added to that. A constant's one grid counts at the first.
  const Vector& terms() const { return terms_; }

  double work() const { return work_; }

 private:
  struct Cursor {
    int row, place;
  };

  // The density at a node is the sum of exp(log_scale - ((node - mean) precision)^2 / 2).
  struct Normals {
    std::vector<double> mean, precision, log_scale;
    int count = 0;
  };

  double run(const Problem& problem);
  bool lay_grid(double low, double high, double spacing, double origin);
  Cursor carry(const Problem& problem, Cursor from);
  Cursor carry_block(const Problem& problem, Cursor from, int first, int lanes);
  double highest_near(int j) const;
  double coarseness(bool has_next) const;
  double weigh();
  void keep_normals(double log_total);

  const Chain& chain_;
  const GridRule rule_;
  Workers& workers_;
  std::vector<Runner> steps_;
  Runner observe_;
  double depth_ = 0, work_ = 0, work_limit_ = 0;
  bool is_cut_short_ = false;

  Vector terms_;
  Normals before_;
  std::vector<double> shared_states_, next_shared_states_;  // those without noise
  // The range of the normals, their mean, the narrowest sd that matters and their greatest scale.
  double low_ = 0, high_ = 0, centre_ = 0, least_sd_ = 0, log_greatest_ = 0;

  int count_ = 0;
  double first_node_ = 0, spacing_ = 0, largest_ = 0;
  // For each node. `after_` has the normal that it leads to, with minus its log sd for a scale.
  std::vector<double> log_prior_, log_posterior_, weight_;
  Normals after_;
  LaneMatrix states_, spare_, density_{1};
};

}  // namespace ipf
