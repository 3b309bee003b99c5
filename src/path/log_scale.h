// A state whose noise is in proportion to it, such as a population, spreads out like a lognormal. A
// guide that is linear in it then serves only the particles near its path, so the guide reads its
// logarithm instead. To first order that is the same deviation, and the sweep needs no other change
// than Ito's drift.
#pragma once

#include <utility>
#include <vector>

#include "base/dense.h"
#include "expr/sparse.h"

namespace ipf {

struct LogScale {
  // The noise that moves a state may move others in step with it, as infection moves the
  // susceptible. They share its corrections, or a total that the model conserves would seem to
  // change.
  struct State {
    int index;
    std::vector<std::pair<int, double>> followers;  // each with its move for a unit of the state's
  };

  bool covers(const int position) const { return position < end; }

  // Replaces a block's states with what the guide reads, whose path is at `centre`.
  void apply(const double* centre, double* rows, int lanes) const;

  // The mean change in that reading from a step's noise, whose Jacobian is `spread`.
  Vector ito_drift(const SparseMatrix& spread, const Vector& centre) const;

  std::vector<State> states;
  int end = 0;  // the steps that it serves, from the first of the path
};

}  // namespace ipf
