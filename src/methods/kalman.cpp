#include "methods/kalman.h"

#include <cmath>

#include "methods/gaussian_record.h"
#include "path/linearisation.h"

namespace ipf {
namespace {

SparseTape residual_slopes(const Model& model) {
  Graph graph = model.equations.graph;
  const SparseNodes slopes = jacobian(graph, model.equations.gaussian.residuals, Op::state);
  return {graph, slopes};
}

Vector evaluate(const Graph& graph, const NodeIds& nodes, const double* shared) {
  const Tape tape(graph, nodes);
  Runner runner(tape);
  Vector values(tape.output_count);
  runner.share(shared);
  runner.point(nullptr, nullptr, values.data());
  return values;
}

class Kalman {
 public:
  Kalman(const Model& model, const Schedule& schedule)
      : model_(model),
        schedule_(schedule),
        derivatives_(model),
        local_({model, derivatives_, schedule}),
        value_tape_(gaussian_tape(model)),
        slope_tape_(residual_slopes(model)),
        values_(value_tape_),
        slopes_(slope_tape_),
        shared_(schedule.shared_count()),
        no_noise_(Vector::Zero(model.most_noises)) {}

  void step(const Step step) {
    local_.select(step);
    if (step.kind() == kInitialStep) return start();
    local_.differentiate(mean.data(), no_noise_.data());
    Vector next(model_.state_count);
    local_.advance(mean.data(), no_noise_.data(), next.data());
    mean.swap(next);
    local_.propagate(covariance);
  }

  // Returns the record's log-likelihood, or NaN.
  double update(const int row, const int record) {
    const int states = model_.state_count;
    const auto series = static_cast<int>(model_.equations.gaussian.residuals.size());
    Vector values(value_tape_.output_count);
    schedule_.share_record(row, record, shared_.data());
    values_.share(shared_.data());
    values_.point(mean.data(), nullptr, values.data());
    slopes_.evaluate(shared_.data(), mean.data());

    const std::vector<int> seen = series_seen(model_, schedule_, shared_.data());
    const auto count = static_cast<int>(seen.size());
    std::vector<int> place(series, -1);
    for (int k = 0; k < count; ++k) place[seen[k]] = k;
    Matrix design = Matrix::Zero(count, states);
    slopes_.for_each([&](const int j, const int i, const double slope) {
      if (place[j] >= 0) design(place[j], i) = -slope;
    });
    Vector residual(count);
    for (int k = 0; k < count; ++k) residual[k] = values[seen[k]];
    const Matrix errors = error_covariance(seen, values.segment(series, series));
    return values[values.size() - 1] + condition(design, errors, residual);
  }

  void resume(const KalmanState& state) {
    mean = ConstVectorView(state.mean.data(), model_.state_count);
    covariance = ConstMatrixView(state.covariance.data(), mean.size(), mean.size());
  }

  KalmanState save(const int rows_done) const {
    return {rows_done,
            {mean.data(), mean.data() + mean.size()},
            {covariance.data(), covariance.data() + covariance.size()}};
  }

  Vector mean;
  Matrix covariance;

 private:
  void start() {
    const Equations& equations = model_.equations;
    mean = evaluate(equations.graph, equations.gaussian.initial_means, local_.shared());
    const Vector sd = evaluate(equations.graph, equations.gaussian.initial_sds, local_.shared());
    covariance = sd.cwiseAbs2().asDiagonal();
  }

  Matrix error_covariance(const std::vector<int>& seen, const Vector& spreads) const {
    Matrix errors = fixed_covariance(model_, seen);
    for (int k = 0; k < errors.rows(); ++k) {
      const double spread = spreads[seen[k]];
      errors(k, k) += spread < 0 ? kNaN : spread * spread;
    }
    return errors;
  }

  // Joseph's form of the update, which keeps its digits under a very diffuse prior.
  double condition(const Matrix& design, const Matrix& errors, const Vector& residual) {
    Matrix gain = product(covariance, design.transpose());
    Matrix total = product(design, gain) + errors;
    if (!cholesky(view(total))) return kNaN;
    const ConstMatrixView lower = const_view(total);
    gain.transposeInPlace();
    for (int i = 0; i < gain.cols(); ++i) {
      solve_both(lower, gain.col(i).data());
      mean[i] += gain.col(i).dot(residual);
    }
    const Matrix forward = gain.transpose();
    const Matrix kept = Matrix::Identity(mean.size(), mean.size()) - product(forward, design);
    covariance = product(product(kept, covariance), kept.transpose()) +
                 product(product(forward, errors), gain);
    return normal_log_density(lower, residual);
  }

  const Model& model_;
  const Schedule& schedule_;
  const Derivatives derivatives_;
  Linearisation local_;
  const Tape value_tape_;
  const SparseTape slope_tape_;
  Runner values_;
  SparseMatrix slopes_;
  std::vector<double> shared_;
  const Vector no_noise_;
};

}  // namespace

KalmanResult run_kalman(const Model& model, const Schedule& schedule, Workers& workers,
                        const KalmanState& start, const KalmanWatch& watch) {
  Kalman kalman(model, schedule);
  if (start.rows_done > 0) kalman.resume(start);
  KalmanResult result;
  for (int row = start.rows_done; row < schedule.row_count(); ++row) {
    for (Step step = schedule.first_step(row); step.index < schedule.step_counts[row];
         ++step.index) {
      kalman.step(step);
      workers.poll();
    }
    if (watch) watch(kalman.save(row));
    double log_lik = 0;
    for (int record = schedule.first_record[row]; record < schedule.first_record[row + 1];
         ++record) {
      log_lik += kalman.update(row, record);
    }
    if (!std::isfinite(log_lik + kalman.mean.sum() + kalman.covariance.trace())) return result;
    result.log_lik.push_back(log_lik);
    for (int i = 0; i < model.state_count; ++i) {
      result.mean.push_back(kalman.mean[i]);
      result.sd.push_back(std::sqrt(std::max(0.0, kalman.covariance(i, i))));
    }
    workers.set_progress((row + 1.0) / schedule.row_count());
  }
  result.last_covariance = kalman.save(schedule.row_count()).covariance;
  return result;
}

}  // namespace ipf
