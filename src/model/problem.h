// What the parts of one run share: a model, its parameters and a schedule. None of it changes
// during the run, and each can be replaced between runs while the others are kept.
#pragma once

#include <vector>

#include "base/control.h"
#include "model/model.h"
#include "model/schedule.h"

namespace ipf {

// The values, and what follows from them outside the graph.
struct Parameters : Bindings {
  Parameters(Bindings values, const Model& model, const Tables& tables);

  // A copy in which `change` has made over the functions of the dynamics, of which there are some.
  Parameters with_dynamics(const Functions::Change& change) const {
    Parameters copy = *this;
    copy.functions = functions->with_dynamics(change);
    return copy;
  }

  // A column for each pattern of records. Each CorrelatedErrors has the rows of a lower triangle
  // that makes the errors which are present independent, and then the log of its determinant. They
  // are NaN unless the covariance is symmetric and positive definite.
  Matrix whitenings;
  Matrix propagators;  // see propagator_table()
};

// Parameters for a cloud whose particles do not share them. Each set serves a run of particles, and
// the runs are as equal as can be.
struct ParameterSets {
  int count() const { return static_cast<int>(sets.size()); }
  int first_of(const int set, const int particles) const {
    return static_cast<int>((std::int64_t{set} * particles + count() - 1) / count());
  }
  int set_of(const int particle, const int particles) const {
    return static_cast<int>(std::int64_t{particle} * count() / particles);
  }

  // Calls visit(set, first lane, lanes) for each run in a block of `lanes` from `first` on.
  template <class Visit>
  void for_each_run(const int first, const int lanes, const int particles,
                    const Visit& visit) const {
    for (int lane = 0, end = 0; lane < lanes; lane = end) {
      const int set = set_of(first + lane, particles);
      end = std::min(lanes, first_of(set + 1, particles) - first);
      visit(set, lane, end - lane);
    }
  }

  std::vector<Parameters> sets;
};

struct Problem {
  Problem with(const Parameters& other) const { return {model, other, schedule, control}; }

  const Derivatives& derivatives() const { return model.derivatives(); }

  Runner runner(const Tape& tape) const { return {tape, parameters}; }
  SparseMatrix matrix(const SparseTape& tape) const { return {tape, parameters}; }

  // A runner for each kind of step, and a matrix for one of the derivatives of each.
  std::vector<Runner> step_runners() const;
  std::vector<SparseMatrix> step_matrices(SparseTape TransitionDerivatives::*which) const;

  Inputs step_inputs(Step step) const;
  Inputs record_inputs(int row, int record) const;
  Inputs row_inputs(int row) const;  // which have no data

  // The noises of all the steps that lead to a row.
  int unknowns(int row) const;

  const Model& model;
  const Parameters& parameters;
  const Schedule& schedule;
  const Control& control;
};

}  // namespace ipf
