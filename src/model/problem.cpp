#include "model/problem.h"

namespace ipf {
namespace {

const double* column_of(const Matrix& table, const Eigen::Index j) {
  return table.data() + j * table.rows();
}

}  // namespace

std::vector<Runner> Problem::step_runners() const {
  std::vector<Runner> runners;
  for (const Transition& step : model.steps) runners.push_back(runner(step.tape));
  return runners;
}

std::vector<SparseMatrix> Problem::step_matrices(SparseTape TransitionDerivatives::*which) const {
  std::vector<SparseMatrix> matrices;
  for (const TransitionDerivatives& step : derivatives().steps)
    matrices.push_back(matrix(step.*which));
  return matrices;
}

Inputs Problem::step_inputs(const Step step) const {
  const Segment& segment = schedule.segments[step.segment];
  Inputs inputs;
  inputs.step_length = segment.step_length;
  inputs.elapsed = step.index * segment.step_length;
  inputs.time = segment.start + inputs.elapsed;
  inputs.resets = step.index == 0 ? column_of(schedule.resets, step.segment) : nullptr;
  inputs.covariates = column_of(schedule.covariates, step.segment);
  inputs.covariate_slopes = column_of(schedule.covariate_slopes, step.segment);
  return inputs;
}

Inputs Problem::record_inputs(const int row, const int record) const {
  Inputs inputs;
  inputs.time = schedule.times[row];
  inputs.covariates = column_of(schedule.record_covariates, record);
  inputs.data = column_of(schedule.values, record);
  inputs.precisions = column_of(parameters.precisions, schedule.patterns[record]);
  return inputs;
}

int Problem::unknowns(const int row) const {
  int count = 0;
  for (int k = schedule.first_segment[row]; k < schedule.first_segment[row + 1]; ++k) {
    count += schedule.segments[k].step_count * model.noise_count(schedule.segments[k].kind);
  }
  return count;
}

}  // namespace ipf
