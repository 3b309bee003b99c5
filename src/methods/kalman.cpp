#include "methods/kalman.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "methods/gaussian_record.h"
#include "model/misfit.h"
#include "path/spread.h"

namespace ipf {
namespace {

class Kalman {
 public:
  Kalman(const Problem& problem, Workers& workers, Gaussian& belief)
      : problem_(problem),
        model_(problem.model),
        workers_(workers),
        belief_(belief),
        local_(problem),
        values_(problem.runner(model_.gaussian)),
        slopes_(problem.matrix(problem.derivatives().residual_jacobian)),
        no_noise_(Vector::Zero(model_.most_noises)),
        next_(model_.state_count) {}

  void predict(const int row) {
    if (row == 0) start();
    Spread spread(belief_.root);
    for (int place = row == 0 ? 1 : 0; place < problem_.schedule.length(row); ++place) {
      local_.select(problem_.schedule.step_at(row, place));
      local_.differentiate(belief_.mean.data(), no_noise_.data());
      local_.advance(belief_.mean.data(), no_noise_.data(), next_.data());
      belief_.mean.swap(next_);
      spread.step(local_);
      workers_.poll();
    }
    belief_.root = spread.root();
  }

  // Returns the record's log-likelihood, or NaN, and adds its innovations to `misfit`.
  double update(const Inputs& inputs, Misfit& misfit) {
    const int states = model_.state_count;
    const auto series = static_cast<int>(model_.equations.gaussian.residuals.size());
    Vector values(model_.gaussian.output_count);
    values_.share(inputs);
    values_.point(belief_.mean.data(), nullptr, values.data());
    slopes_.evaluate(inputs, belief_.mean.data());

    // A column for each series, with its slopes and then its residual.
    Matrix data = Matrix::Zero(states + 1, series);
    slopes_.for_each([&](const int j, const int i, const double slope) { data(i, j) = -slope; });
    data.row(states) = values.head(series).transpose();
    Vector sds = values.segment(series, series), shift = Vector::Zero(states);
    const std::vector<int> seen = series_seen(model_, inputs);
    double log_lik = values[values.size() - 1] - decorrelate(seen, data, sds);
    for (const int j : seen) {
      if (sds[j] < 0) return kNaN;
      const double sd = belief_.narrow(data.col(j).data(), sds[j], next_);
      const double score = (data(states, j) - data.col(j).head(states).dot(shift)) / sd;
      shift += score * next_;
      log_lik -= std::log(sd) + (score * score + kLogTwoPi) / 2;
      misfit = {misfit.deviance + score * score, misfit.count + 1};
      if (local_.poll_due(j)) workers_.poll();
    }
    belief_.mean += shift;
    return log_lik;
  }

 private:
  void start() {
    Runner moments = problem_.runner(model_.initial_moments);
    Vector values(2 * model_.state_count);
    moments.share(problem_.step_inputs(problem_.schedule.step_at(0, 0)));
    moments.point(nullptr, nullptr, values.data());
    belief_ = Gaussian(values.head(model_.state_count));
    belief_.root = values.tail(model_.state_count).asDiagonal();
  }

  // Makes the errors of the mvnormal() formulas independent, with sd 1. Returns the log of the
  // change in volume, or NaN.
  double decorrelate(std::vector<int> seen, Matrix& data, Vector& sds) const {
    const Matrix& covariance = problem_.parameters.covariance;
    if (covariance.size() == 0) return 0;
    const auto is_alone = [&](const int j) { return covariance(j, j) == 0; };
    seen.erase(std::remove_if(seen.begin(), seen.end(), is_alone), seen.end());
    Matrix lower = fixed_covariance(problem_.parameters, seen);
    if (!cholesky(view(lower))) return kNaN;
    for (int k = 0; k < lower.rows(); ++k) {
      for (int l = 0; l < k; ++l) data.col(seen[k]) -= lower(k, l) * data.col(seen[l]);
      data.col(seen[k]) /= lower(k, k);
      sds[seen[k]] = 1;
    }
    return log_determinant(const_view(lower));
  }

  const Problem problem_;
  const Model& model_;
  Workers& workers_;
  Gaussian& belief_;
  Linearisation local_;
  Runner values_;
  SparseMatrix slopes_;
  const Vector no_noise_;
  Vector next_;
};

}  // namespace

KalmanResult run_kalman(const Problem& problem, Workers& workers, KalmanState start,
                        const KalmanWatch& watch) {
  const Schedule& schedule = problem.schedule;
  KalmanResult result;
  KalmanState& state = result.last = std::move(start);
  Kalman kalman(problem, workers, state.belief);
  for (int& row = state.rows_done; row < schedule.row_count(); ++row) {
    kalman.predict(row);
    if (watch) watch(state);
    double log_lik = 0;
    Misfit misfit;
    for (int record = schedule.first_record[row]; record < schedule.first_record[row + 1];
         ++record) {
      log_lik += kalman.update(problem.record_inputs(row, record), misfit);
    }
    const Eigen::ArrayXd variances = state.belief.variances();
    if (!std::isfinite(log_lik + state.belief.mean.sum() + variances.sum())) break;
    result.log_lik.push_back(log_lik);
    result.surprise.push_back(misfit.surprise());
    for (int i = 0; i < problem.model.state_count; ++i) {
      result.mean.push_back(state.belief.mean[i]);
      result.sd.push_back(std::sqrt(variances[i]));
    }
    workers.set_progress((row + 1.0) / schedule.row_count());
  }
  return result;
}

}  // namespace ipf
