#include "methods/ensemble/ensemble.h"

#include <cmath>
#include <optional>

#include "model/misfit.h"

namespace ipf {
namespace {

// An orthonormal basis of the columns, up to rounding, by Gram and Schmidt's method done twice. Its
// first column is 0, so that it is never empty.
Matrix span_of(const Matrix& columns, Workers& workers) {
  Matrix basis = Matrix::Zero(columns.rows(), std::min(columns.rows(), columns.cols()) + 1);
  Eigen::Index rank = 1;
  for (Eigen::Index j = 0; j < columns.cols() && rank < basis.cols(); ++j) {
    Vector rest = columns.col(j);
    for (Eigen::Index k = 0; k < 2 * rank; ++k) {
      rest -= basis.col(k % rank).dot(rest) * basis.col(k % rank);
    }
    if (rest.norm() > 1e-12 * columns.col(j).norm()) basis.col(rank++) = rest.normalized();
    workers.poll();
  }
  return basis.leftCols(rank);
}

class EnsembleFilter final : public Filter {
 public:
  EnsembleFilter(const EnsembleRule& rule, const Problem& problem, Workers& workers)
      : rule_(rule), problem_(problem), workers_(workers), members_(problem, workers) {
    if (!rule.grid.points.empty()) localisation_.emplace(problem.model, rule.grid);
  }

  std::vector<RowReport> filter(FilterState& state, const int end,
                                const std::vector<Recorder*>& recorders) override {
    const Schedule& schedule = problem_.schedule;
    Cloud& cloud = state.cloud;
    std::vector<RowReport> reports;
    for (int row = cloud.next_row; row < end; ++row) {
      Turn turn = forecast(cloud);
      Misfit misfit;
      if (schedule.observed(row) && std::isfinite(turn.log_lik))
        turn.log_lik += analyse(cloud, row, misfit);
      if (!std::isfinite(turn.log_lik)) turn.log_lik = -kInf;
      reports.push_back({turn, kNaN, 0, kNaN, misfit.surprise()});
      if (turn.log_lik == -kInf) break;
      reports.back().stability =
          check_stability(problem_, row, cloud.pick(cloud.weights, 0.5).data());
      cloud.log_likelihood += turn.log_lik;
      for (Recorder* recorder : recorders) recorder->record(cloud);
      workers_.set_progress((row + 1.0) / schedule.row_count());
      workers_.poll();
    }
    return reports;
  }

 private:
  // Takes the members to their next row. They are weighted only to find those for which the
  // observations are undefined, and the turn's likelihood is the share that are left.
  Turn forecast(Cloud& cloud) {
    const double before = cloud.weights.log_sum;
    Turn turn;
    if (rule_.square_root && cloud.next_row > 0 && problem_.schedule.observed(cloud.next_row - 1)) {
      members_.rotate(cloud);
    }
    members_.advance(cloud, turn.failures, rule_.members);
    members_.observe(cloud, turn.failures);
    members_.count(cloud);
    for (const int i : members_.alive()) cloud.log_weight.data()[i] = 0;
    cloud.reweigh();
    turn.log_lik = cloud.weights.log_sum - before;
    turn.predictive_ess = kNaN;
    return turn;
  }

  // Each of these three returns the row's log-likelihood, or NaN. Its records are taken together.
  double analyse(Cloud& cloud, const int row, Misfit& misfit) {
    if (members_.size() < 2) return kNaN;
    std::vector<Inputs> records;
    const std::vector<int>& firsts = problem_.schedule.first_record;
    for (int k = firsts[row]; k < firsts[row + 1]; ++k)
      records.push_back(problem_.record_inputs(row, k));
    if (localisation_) localisation_->place_series(records);
    Sample sample = members_.measure(cloud, records);
    Matrix states = members_.states(cloud);
    misfit.count += static_cast<double>(sample.series.size());
    const double log_lik = rule_.square_root ? transform(sample, states, misfit)
                                             : perturb(cloud, sample, states, misfit);
    if (rule_.inflation != 1) inflate(states, rule_.inflation);
    if (std::isnan(log_lik) || !states.allFinite()) return kNaN;
    members_.store(states, cloud);
    workers_.poll();
    return log_lik;
  }

  double transform(const Sample& sample, Matrix& states, Misfit& misfit) const {
    const Innovations data(sample);
    if (!data.is_finite()) return kNaN;
    Forecast forecast;
    if (localisation_) {
      forecast = localisation_->analyse(data, sample.series, states, workers_);
    } else {
      const Transform whole(data.anomalies, data.departures);
      whole.apply(states);
      forecast = whole.forecast();
    }
    misfit.deviance += forecast.deviance;
    return data.log_constant - (forecast.deviance + forecast.log_determinant) / 2;
  }

  // x += cov(x, h) (cov(h) + R)^-1 (y + e - h). The errors e have each member's own covariance, and
  // are centred so that they leave the mean alone.
  double perturb(const Cloud& cloud, Sample& sample, Matrix& states, Misfit& misfit) {
    const auto count = static_cast<int>(sample.series.size());
    Matrix errors = sample.spreads.cwiseProduct(members_.draw_normals(cloud, count));
    centre_rows(errors);
    const Vector scale = sample.spreads.cwiseAbs2().rowwise().mean().cwiseSqrt().cwiseInverse();
    const Matrix innovations = scale.asDiagonal() * (sample.residuals + errors);
    const Vector residual = scale.cwiseProduct(centre_rows(sample.residuals));
    const double norm = 1 / std::sqrt(members_.size() - 1.0);
    const Matrix anomalies = (norm * scale.asDiagonal() * sample.residuals).transpose();
    if (!anomalies.allFinite()) return kNaN;

    // In units of the errors cov(h) + R is I + U U', which Woodbury's identity inverts in the few
    // directions that the anomalies span.
    const Matrix basis = span_of(anomalies, workers_);
    const Matrix flipped = product(basis.transpose(), anomalies);
    Matrix total = product(flipped, flipped.transpose());
    total.diagonal().array() += 1;
    if (!cholesky(view(total))) return kNaN;
    const ConstMatrixView lower = const_view(total);
    Matrix centred = states;
    centre_rows(centred);
    Matrix gain = -norm * product(centred, basis).transpose();
    for (int i = 0; i < gain.cols(); ++i) solve_both(lower, gain.col(i).data());
    states += product(gain.transpose(), product(flipped, innovations));
    Vector fitted = flipped.lazyProduct(residual);
    solve_both(lower, fitted.data());
    const double deviance =
        fitted.squaredNorm() + (residual - flipped.transpose().lazyProduct(fitted)).squaredNorm();
    misfit.deviance += deviance;
    return sample.log_jacobian + scale.array().log().sum() - log_determinant(lower) -
           (deviance + count * kLogTwoPi) / 2;
  }

  const EnsembleRule rule_;
  const Problem problem_;
  Workers& workers_;
  Members members_;
  std::optional<Localisation> localisation_;
};

}  // namespace

std::unique_ptr<Filter> make_ensemble(const EnsembleRule& rule, const Problem& problem,
                                      Workers& workers) {
  return std::make_unique<EnsembleFilter>(rule, problem, workers);
}

}  // namespace ipf
