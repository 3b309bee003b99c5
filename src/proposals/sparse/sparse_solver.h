// Finds a minimum of a path's cost with sparse sweeps, and the guide around it.
#pragma once

#include "proposals/sparse/sparse_sweep.h"

namespace ipf {

class SparseSolver {
 public:
  SparseSolver(const Problem& problem, Workers& workers);

  // False if no guide could be built; one that has not converged is still valid.
  bool solve(SparseGuide& guide, const Neighbourhood& shape, Window rows, const Vector& start);
  // The same from the path that the last call left.
  bool refine(SparseGuide& guide, const Neighbourhood& shape);

 private:
  void lay_out(SparseGuide& guide);
  double descend(SparseGuide& guide, Window rows);
  template <class ChooseNoise>
  void run_forward(Path& path, Window rows, const ChooseNoise& choose_noise);
  void follow(const SparseGuide& guide, Window rows, double reach);
  double cost_of(const Path& path, Window rows);

  const Problem problem_;
  SparseSweep sweep_;
  std::vector<Runner> step_;
  Runner observe_;
  Path trial_;
};

}  // namespace ipf
