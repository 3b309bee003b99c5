// Finds a minimum of a path's cost with sparse sweeps, and the guide around it.
#pragma once

#include "proposals/sparse/sparse_sweep.h"

namespace ipf {

class SparseSolver {
 public:
  SparseSolver(const Problem& problem, Workers& workers);

  // Gives the guide a path over these rows that is near a minimum.
  void lay_out(SparseGuide& guide, const Neighbourhood& shape, Window all, const Vector& start);
  // The same by steering toward a path that other parameters had. False if that fails.
  bool retrace(SparseGuide& guide, const Neighbourhood& shape, const Path& earlier);

  // Moves that path until the predicted decrease is under `tolerance`. False if no guide could be
  // built; one that has not converged is still valid.
  bool minimise(SparseGuide& guide, const Neighbourhood& shape, double tolerance,
                int most_iterations);

  // Laplace's approximation at the guide's path, or NaN. `shape` may be wider than the guide's. It
  // takes Gauss-Newton's curvature if that is asked for, or if Newton's is not positive definite.
  double log_evidence(const SparseGuide& guide, const Neighbourhood& shape, bool is_convex);
  bool is_sharp() const { return sweep_.is_sharp(); }

 private:
  void make_room(SparseGuide& guide, const Neighbourhood& shape, Window rows);
  double descend(SparseGuide& guide, Window rows);
  template <class TakeStep>
  void run_forward(const Path& path, Window rows, const TakeStep& take_step);
  void follow(const SparseGuide& guide, Window rows, double step_length);
  double cost_of(const Path& path, Window rows);

  const Problem problem_;
  SparseSweep sweep_;
  Path trial_;
};

}  // namespace ipf
