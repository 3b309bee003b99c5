#include "methods/kalman.h"

#include <algorithm>
#include <cmath>
#include <utility>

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

  // A series with correlated errors is also given those before it in its formula.
  void score(const Inputs& inputs, double* scores) {
    const auto [values, slopes] = linearise(inputs);
    const auto series = static_cast<int>(slopes.cols());
    for (int j = 0; j < series; ++j) {
      if (std::isnan(inputs.data[j]) || values[series + j] < 0) continue;
      const double sd = std::hypot(belief_.root.transpose().lazyProduct(slopes.col(j)).norm(),
                                   values[series + j]);
      scores[j] = sd == 0 ? kInf : values[j] / sd;
    }
    for (const CorrelatedErrors& errors : model_.equations.correlated) {
      Gaussian given = belief_;
      Vector shift = Vector::Zero(model_.state_count);
      for (int j = errors.first_series; j < errors.first_series + errors.size; ++j) {
        if (std::isnan(inputs.data[j])) continue;
        const double miss = values[j] - slopes.col(j).dot(shift);
        scores[j] = miss / given.narrow(slopes.col(j).data(), values[series + j], next_);
        shift += scores[j] * next_;
      }
    }
  }

  // Returns the record's log-likelihood, or NaN, and adds its innovations to `misfit`.
  double update(const Inputs& inputs, Misfit& misfit) {
    const auto [values, slopes] = linearise(inputs);
    const auto series = static_cast<int>(slopes.cols());
    Vector shift = Vector::Zero(model_.state_count);
    double log_lik = values[values.size() - 1];
    for (int j = 0; j < series; ++j) {
      if (std::isnan(inputs.data[j])) continue;
      const double own_sd = values[series + j], miss = values[j] - slopes.col(j).dot(shift);
      if (own_sd < 0) return kNaN;
      const double sd = belief_.narrow(slopes.col(j).data(), own_sd, next_);
      if (sd == 0 && std::fabs(miss) <= 1e-8 * std::fabs(inputs.data[j])) continue;  // as known
      const double score = miss / sd;
      shift += score * next_;
      log_lik -= std::log(sd) + (score * score + kLogTwoPi) / 2;
      misfit = {misfit.deviance + score * score, misfit.count + 1};
      if (local_.poll_due(j)) workers_.poll();
    }
    belief_.mean += shift;
    return log_lik;
  }

 private:
  // At the mean: the outputs of Model::gaussian, and a column for the slopes of each series.
  std::pair<Vector, Matrix> linearise(const Inputs& inputs) {
    const auto series = static_cast<int>(model_.equations.gaussian.residuals.size());
    Vector values(model_.gaussian.output_count);
    values_.share(inputs);
    values_.point(belief_.mean.data(), nullptr, values.data());
    slopes_.evaluate(inputs, belief_.mean.data());
    Matrix slopes = Matrix::Zero(model_.state_count, series);
    slopes_.for_each([&](const int j, const int i, const double slope) { slopes(i, j) = -slope; });
    return {std::move(values), std::move(slopes)};
  }

  void start() {
    const Derivatives& derivatives = problem_.derivatives();
    const Inputs inputs = problem_.step_inputs(problem_.schedule.step_at(0, 0));
    Runner mean = problem_.runner(derivatives.matched_start);
    SparseMatrix root = problem_.matrix(derivatives.matched_root);
    belief_ = Gaussian(Vector::Zero(model_.state_count));
    mean.share(inputs);
    mean.point(nullptr, no_noise_.data(), belief_.mean.data());
    root.evaluate(inputs, nullptr, no_noise_.data());
    belief_.root.setZero(model_.state_count, model_.noise_count(kInitialStep));
    root.for_each([&](const int i, const int j, const double b) { belief_.root(i, j) = b; });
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

std::vector<RowReport> run_kalman(const Problem& problem, Workers& workers, KalmanState& state,
                                  const KalmanWatch& watch) {
  const Schedule& schedule = problem.schedule;
  std::vector<RowReport> reports;
  Kalman kalman(problem, workers, state.belief);
  for (int& row = state.rows_done; row < schedule.row_count(); ++row) {
    kalman.predict(row);
    const int first = schedule.first_record[row], end = schedule.first_record[row + 1];
    for (int record = first; record < end && watch.scores != nullptr; ++record) {
      kalman.score(problem.record_inputs(row, record),
                   watch.scores + std::ptrdiff_t{record} * problem.model.equations.series_count);
    }
    RowReport& report = reports.emplace_back(RowReport{{0, kNaN, false, {}, {}}, kNaN});
    double& log_lik = report.turn.log_lik;
    Misfit misfit;
    for (int record = first; record < end; ++record) {
      log_lik += kalman.update(problem.record_inputs(row, record), misfit);
    }
    if (!std::isfinite(log_lik + state.belief.mean.sum() + state.belief.root.squaredNorm())) {
      log_lik = -kInf;
      break;
    }
    report.surprise = misfit.surprise();
    report.stability = check_stability(problem, row, state.belief.mean.data());
    if (watch.filtered) watch.filtered(row, state.belief);
    workers.set_progress((row + 1.0) / schedule.row_count());
  }
  return reports;
}

}  // namespace ipf
