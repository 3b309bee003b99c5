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

  // A column for each pattern of records. Each CorrelatedErrors has the rows of a lower triangle
  // that makes the errors which are present independent, and then the log of its determinant. They
  // are NaN unless the covariance is symmetric and positive definite.
  Matrix whitenings;
  Matrix propagators;  // see propagator_table()
};

struct Problem {
  const Derivatives& derivatives() const { return model.derivatives(); }

  Runner runner(const Tape& tape) const { return {tape, parameters}; }
  SparseMatrix matrix(const SparseTape& tape) const { return {tape, parameters}; }

  // A runner for each kind of step, and a matrix for one of the derivatives of each.
  std::vector<Runner> step_runners(bool smooth) const;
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
