#include "methods/kalman.h"

#include <cmath>

#include "methods/gaussian_record.h"
#include "path/linearisation.h"

namespace ipf {
namespace {

class Kalman {
 public:
  explicit Kalman(const Problem& problem)
      : problem_(problem),
        model_(problem.model),
        local_(problem),
        values_(problem.runner(model_.gaussian)),
        slopes_(problem.matrix(problem.derivatives().residual_jacobian)),
        no_noise_(Vector::Zero(model_.most_noises)) {}

  void step(const Step step) {
    local_.select(step);
    if (step.kind == kInitialStep) return start();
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
    Vector values(model_.gaussian.output_count);
    const Inputs inputs = problem_.record_inputs(row, record);
    values_.share(inputs);
    values_.point(mean.data(), nullptr, values.data());
    slopes_.evaluate(inputs, mean.data());

    const std::vector<int> seen = series_seen(model_, inputs);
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
    Runner moments = problem_.runner(model_.initial_moments);
    Vector values(2 * model_.state_count);
    moments.share(local_.inputs());
    moments.point(nullptr, nullptr, values.data());
    mean = values.head(model_.state_count);
    covariance = values.tail(model_.state_count).cwiseAbs2().asDiagonal();
  }

  Matrix error_covariance(const std::vector<int>& seen, const Vector& spreads) const {
    Matrix errors = fixed_covariance(problem_.parameters, seen);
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

  const Problem problem_;
  const Model& model_;
  Linearisation local_;
  Runner values_;
  SparseMatrix slopes_;
  const Vector no_noise_;
};

}  // namespace

KalmanResult run_kalman(const Problem& problem, Workers& workers, const KalmanState& start,
                        const KalmanWatch& watch) {
  const Schedule& schedule = problem.schedule;
  Kalman kalman(problem);
  if (start.rows_done > 0) kalman.resume(start);
  KalmanResult result;
  for (int row = start.rows_done; row < schedule.row_count(); ++row) {
    for (int place = 0; place < schedule.length(row); ++place) {
      kalman.step(schedule.step_at(row, place));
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
    for (int i = 0; i < problem.model.state_count; ++i) {
      result.mean.push_back(kalman.mean[i]);
      result.sd.push_back(std::sqrt(std::max(0.0, kalman.covariance(i, i))));
    }
    workers.set_progress((row + 1.0) / schedule.row_count());
  }
  result.last_covariance = kalman.save(schedule.row_count()).covariance;
  return result;
}

}  // namespace ipf
