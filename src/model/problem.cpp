#include "model/problem.h"

namespace ipf {
namespace {

const double* column_of(const Matrix& table, const Eigen::Index j) {
  return table.data() + j * table.rows();
}

Inputs inputs_of(const Tables& tables, const int series, const int record) {
  Inputs inputs;
  inputs.data = column_of(tables.records, record);
  inputs.covariates.values = inputs.data + series;
  inputs.covariates.count = static_cast<int>(tables.records.rows()) - series;
  return inputs;
}

// A missing error is given variance 1 and no correlation, and its datum is left out later.
double* whiten(MatrixView covariance, const double* data, double* out) {
  const Eigen::Index size = covariance.rows();
  for (Eigen::Index i = 0; i < size; ++i) {
    if (!std::isnan(data[i])) continue;
    covariance.row(i).setZero();
    covariance.col(i).setZero();
    covariance(i, i) = 1;
  }
  if (!covariance.isApprox(covariance.transpose(), 1e-10) || !cholesky(covariance)) {
    return std::fill_n(out, size * (size + 1) / 2 + 1, kNaN);
  }
  Matrix inverse = Matrix::Identity(size, size);
  solve_on_right(const_view(covariance), view(inverse));
  for (Eigen::Index i = 0; i < size; ++i) out = std::copy_n(inverse.col(i).data(), i + 1, out);
  *out = -log_determinant(const_view(covariance));
  return out + 1;
}

}  // namespace

Parameters::Parameters(Bindings values, const Model& model, const Tables& tables)
    : Bindings(std::move(values)),
      propagators(propagator_table(model.equations.graph, model.blocks, params, tables.lengths)) {
  const Equations& equations = model.equations;
  if (equations.correlated.empty()) return;
  Eigen::Index count = 0;
  for (const CorrelatedErrors& errors : equations.correlated) {
    count += Eigen::Index{errors.size} * (errors.size + 1) / 2 + 1;
  }
  whitenings.resize(count, static_cast<Eigen::Index>(tables.examples.size()));
  Runner runner(model.covariances, *this);
  std::vector<double> entries(model.covariances.output_count);
  double* out = whitenings.data();
  for (const int record : tables.examples) {
    const Inputs inputs = inputs_of(tables, equations.series_count, record);
    runner.share(inputs);
    runner.point(nullptr, nullptr, entries.data());
    double* first = entries.data();
    for (const CorrelatedErrors& errors : equations.correlated) {
      out = whiten({first, errors.size, errors.size}, inputs.data + errors.first_series, out);
      first += errors.covariance.size();
    }
  }
}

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
  const Tables& tables = *schedule.tables;
  Inputs inputs;
  inputs.step_length = segment.step_length;
  inputs.time = segment.start + step.index * segment.step_length;
  inputs.propagators = column_of(parameters.propagators, segment.length_index);
  if (segment.record >= 0) inputs.data = column_of(tables.records, segment.record);
  if (tables.knot_times.empty()) return inputs;
  const double* times = tables.knot_times.data();
  const auto knot = static_cast<int>(
      std::upper_bound(times + segment.first_knot + 1, times + segment.last_knot + 1, inputs.time) -
      1 - times);
  inputs.covariates = {column_of(tables.knot_values, knot), column_of(tables.knot_slopes, knot),
                       times + knot, static_cast<int>(tables.knot_values.rows()),
                       segment.last_knot - knot};
  return inputs;
}

Inputs Problem::record_inputs(const int row, const int record) const {
  const Tables& tables = *schedule.tables;
  Inputs inputs = inputs_of(tables, model.equations.series_count, record);
  inputs.time = schedule.times[row];
  if (!tables.patterns.empty()) {
    inputs.whitening = column_of(parameters.whitenings, tables.patterns[record]);
  }
  return inputs;
}

Inputs Problem::row_inputs(const int row) const {
  const Matrix& covariates = schedule.tables->row_covariates;
  Inputs inputs;
  inputs.time = schedule.times[row];
  inputs.covariates.values = column_of(covariates, schedule.rows_before + row);
  inputs.covariates.count = static_cast<int>(covariates.rows());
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
