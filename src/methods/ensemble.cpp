#include "methods/ensemble.h"

#include <cmath>

#include "model/misfit.h"

namespace ipf {
namespace {

class EnsembleFilter final : public Filter {
 public:
  EnsembleFilter(const Problem& problem, Workers& workers)
      : problem_(problem),
        model_(problem.model),
        workers_(workers),
        series_(static_cast<int>(model_.equations.gaussian.residuals.size())),
        runner_(problem.runner(model_.gaussian)),
        steppers_(workers.threads(), Stepper(problem, workers)) {}

  std::vector<RowReport> filter(FilterState& state, const int end,
                                const std::vector<Recorder*>& recorders) override {
    const Schedule& schedule = problem_.schedule;
    Cloud& members = state.cloud;
    std::vector<RowReport> reports;
    for (int row = members.next_row; row < end; ++row) {
      Turn turn = forecast(members);
      Misfit misfit;
      for (int record = schedule.first_record[row];
           record < schedule.first_record[row + 1] && std::isfinite(turn.log_lik); ++record) {
        turn.log_lik += analyse(members, problem_.record_inputs(row, record), misfit);
      }
      if (!std::isfinite(turn.log_lik)) turn.log_lik = -kInf;
      reports.push_back({turn, kNaN, 0, kNaN, misfit.surprise()});
      if (turn.log_lik == -kInf) break;
      reports.back().stability =
          check_stability(problem_, row, members.pick(members.weights, 0.5).data());
      members.log_likelihood += turn.log_lik;
      for (Recorder* recorder : recorders) recorder->record(members);
      workers_.set_progress((row + 1.0) / schedule.row_count());
      workers_.poll();
    }
    return reports;
  }

 private:
  // The members that are not lost, with a column for each.
  struct Sample {
    Matrix states, residuals, spreads;
    double log_jacobian = 0;
  };

  // Takes the members to their next row. They are weighted only to find those for which the
  // observations are undefined, and the turn's likelihood is the share that are left.
  Turn forecast(Cloud& members) {
    const int row = members.next_row++, blocks = members.block_count();
    const double before = members.weights.log_sum;
    std::vector<Failures> failures(blocks);
    streams_.clear();
    for (int i = 0; i < blocks; ++i) streams_.emplace_back(members.seed, Purpose::move, row, i);
    workers_.for_each(blocks, stepping_cost(problem_, row), [&](const int i, const int thread) {
      steppers_[thread].advance(row, members.block(i), streams_[i], failures[i]);
      steppers_[thread].observe(row, members.block(i), failures[i]);
    });
    alive_.clear();
    for (int i = 0; i < members.size; ++i) {
      double& log_weight = members.log_weight.data()[i];
      if (log_weight == -kInf) continue;
      log_weight = 0;
      alive_.push_back(i);
    }
    members.reweigh();
    Turn turn;
    turn.log_lik = members.weights.log_sum - before;
    turn.predictive_ess = kNaN;
    for (const Failures& some : failures) turn.failures.add(some);
    return turn;
  }

  Sample measure(const Cloud& members, const Inputs& inputs, const std::vector<int>& seen) {
    const auto count = static_cast<int>(seen.size()), size = static_cast<int>(alive_.size());
    Sample sample{Matrix(model_.state_count, size), Matrix(count, size), Matrix(count, size)};
    LaneMatrix values(model_.gaussian.output_count);
    runner_.share(inputs);
    for (int n = 0, block = -1; n < size; ++n) {
      const int lane = alive_[n] % kBlockSize;
      if (block != alive_[n] / kBlockSize) {
        block = alive_[n] / kBlockSize;
        runner_.block(members.rows(block), nullptr, values.data(), members.lanes(block));
      }
      for (int i = 0; i < model_.state_count; ++i) sample.states(i, n) = members.at(alive_[n], i);
      for (int k = 0; k < count; ++k) {
        sample.residuals(k, n) = values[seen[k]][lane];
        sample.spreads(k, n) = values[series_ + seen[k]][lane];
      }
      sample.log_jacobian = values[model_.gaussian.output_count - 1][lane];
    }
    return sample;
  }

  Matrix draw_normals(const Cloud& members, const int count) {
    Matrix normals(count, alive_.size());
    LaneMatrix draws(count);
    for (int n = 0, block = -1; n < normals.cols(); ++n) {
      if (block != alive_[n] / kBlockSize) {
        block = alive_[n] / kBlockSize;
        streams_[block].normals(draws.data(), count, members.lanes(block));
      }
      for (int k = 0; k < count; ++k) normals(k, n) = draws[k][alive_[n] % kBlockSize];
    }
    return normals;
  }

  // Errors with each member's own covariance, centred so that they leave the mean alone.
  Matrix draw_errors(const Cloud& members, const Matrix& spreads) {
    Matrix errors = spreads.cwiseProduct(draw_normals(members, static_cast<int>(spreads.rows())));
    centre(errors);
    return errors;
  }

  // Takes the mean out of each row, and returns it.
  static Vector centre(Matrix& columns) {
    Vector mean = columns.rowwise().mean();
    columns.colwise() -= mean;
    return mean;
  }

  // x += cov(x, h) (cov(h) + R)^-1 (y + e - h). Returns the record's log-likelihood, or NaN.
  double analyse(Cloud& members, const Inputs& inputs, Misfit& misfit) {
    if (alive_.size() < 2) return kNaN;
    std::vector<int> seen;
    for (int j = 0; j < series_; ++j) {
      if (!std::isnan(inputs.data[j])) seen.push_back(j);
    }
    Sample sample = measure(members, inputs, seen);
    const Matrix innovations = sample.residuals + draw_errors(members, sample.spreads);
    centre(sample.states);
    Vector residual = centre(sample.residuals);
    const Matrix anomalies = sample.residuals.transpose() / static_cast<double>(alive_.size() - 1);
    Matrix total = product(sample.residuals, anomalies);
    total.diagonal() += sample.spreads.cwiseAbs2().rowwise().mean();
    if (!total.allFinite() || !cholesky(view(total))) return kNaN;
    const ConstMatrixView lower = const_view(total);
    Matrix gain = -product(sample.states, anomalies).transpose();
    for (int i = 0; i < gain.cols(); ++i) {
      solve_both(lower, gain.col(i).data());
    }
    const Matrix shifts = product(gain.transpose(), innovations);
    if (!shifts.allFinite()) return kNaN;
    for (int n = 0; n < shifts.cols(); ++n) {
      for (int i = 0; i < model_.state_count; ++i) members.at(alive_[n], i) += shifts(i, n);
    }
    workers_.poll();
    solve_lower(lower, residual.data());
    const auto count = static_cast<double>(residual.size());
    misfit = {misfit.deviance + residual.squaredNorm(), misfit.count + count};
    return sample.log_jacobian - log_determinant(lower) -
           (residual.squaredNorm() + count * kLogTwoPi) / 2;
  }

  const Problem problem_;
  const Model& model_;
  Workers& workers_;
  const int series_;
  Runner runner_;
  std::vector<Stepper> steppers_;
  std::vector<Stream> streams_;
  std::vector<int> alive_;
};

}  // namespace

std::unique_ptr<Filter> make_ensemble(const Problem& problem, Workers& workers) {
  return std::make_unique<EnsembleFilter>(problem, workers);
}

}  // namespace ipf
