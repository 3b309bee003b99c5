#include "methods/ensemble.h"

#include <cmath>

#include "methods/gaussian_record.h"

namespace ipf {
namespace {

// The gain needs every member's forecast, so prepare() does the whole turn on a copy of the cloud,
// and move() hands that copy out.
class EnsembleProposal final : public Proposal {
 public:
  EnsembleProposal(const Model& model, const Schedule& schedule, Workers& workers)
      : model_(model),
        schedule_(schedule),
        workers_(workers),
        series_(static_cast<int>(model.equations.gaussian.residuals.size())),
        tape_(gaussian_tape(model)),
        runner_(tape_),
        steppers_(workers.threads(), Stepper(model, schedule, workers)),
        shared_(schedule.shared_count()) {}

  Preparation prepare(const Cloud& cloud, int /*end*/) override {
    const int row = cloud.next_row;
    forecast(cloud);
    log_lik_ = 0;
    for (int record = schedule_.first_record[row];
         record < schedule_.first_record[row + 1] && log_lik_ > -kInf; ++record) {
      schedule_.share_record(row, record, shared_.data());
      const double term = analyse();
      log_lik_ = std::isfinite(term) ? log_lik_ + term : -kInf;
    }
    return {};
  }

  void move(const Move& move) override {
    const Block& block = move.block;
    std::copy_n(members_.rows(block.index), model_.state_count * kBlockSize, block.states);
    for (int lane = 0; lane < block.lanes; ++lane) {
      const bool lost = members_.log_weight[block.index][lane] == -kInf;
      block.log_weight[lane] += lost ? -kInf : log_lik_;
    }
    move.failures = failures_[block.index];
  }

  double cost(int /*row*/) const override { return model_.state_count; }

 private:
  // The members that are not lost, with a column for each.
  struct Sample {
    Matrix states, residuals, spreads;
    double log_jacobian = 0;
  };

  // The copy is weighted only to find the members for which the observations are undefined.
  void forecast(const Cloud& cloud) {
    const int row = cloud.next_row, blocks = cloud.block_count();
    members_ = cloud;
    failures_.assign(blocks, {});
    streams_.clear();
    for (int i = 0; i < blocks; ++i) streams_.emplace_back(cloud.seed, Purpose::move, row, i);
    const double cost = stepping_cost(model_, schedule_, row);
    workers_.for_each(blocks, cost, [&](const int i, const int thread) {
      steppers_[thread].advance(row, members_.block(i), streams_[i], failures_[i]);
      steppers_[thread].observe(row, members_.block(i), failures_[i]);
    });
    alive_.clear();
    for (int i = 0; i < cloud.size; ++i) {
      if (members_.log_weight.data()[i] > -kInf) alive_.push_back(i);
    }
  }

  Sample measure(const std::vector<int>& seen) {
    const auto count = static_cast<int>(seen.size()), size = static_cast<int>(alive_.size());
    Sample sample{Matrix(model_.state_count, size), Matrix(count, size), Matrix(count, size)};
    LaneMatrix values(tape_.output_count);
    runner_.share(shared_.data());
    for (int n = 0, block = -1; n < size; ++n) {
      const int lane = alive_[n] % kBlockSize;
      if (block != alive_[n] / kBlockSize) {
        block = alive_[n] / kBlockSize;
        runner_.block(members_.rows(block), nullptr, values.data(), members_.lanes(block));
      }
      for (int i = 0; i < model_.state_count; ++i) sample.states(i, n) = members_.at(alive_[n], i);
      for (int k = 0; k < count; ++k) {
        sample.residuals(k, n) = values[seen[k]][lane];
        sample.spreads(k, n) = values[series_ + seen[k]][lane];
      }
      sample.log_jacobian = values[tape_.output_count - 1][lane];
    }
    return sample;
  }

  Matrix draw_normals(const int count) {
    Matrix normals(count, alive_.size());
    LaneMatrix draws(count);
    for (int n = 0, block = -1; n < normals.cols(); ++n) {
      if (block != alive_[n] / kBlockSize) {
        block = alive_[n] / kBlockSize;
        streams_[block].normals(draws.data(), count, members_.lanes(block));
      }
      for (int k = 0; k < count; ++k) normals(k, n) = draws[k][alive_[n] % kBlockSize];
    }
    return normals;
  }

  // Errors with each member's own covariance, centred so that they leave the mean alone.
  Matrix draw_errors(const Matrix& spreads, const Matrix& fixed) {
    Matrix errors = spreads.cwiseProduct(draw_normals(static_cast<int>(spreads.rows())));
    if (!fixed.isZero(0)) {
      const Gaussian correlated(Vector::Zero(fixed.rows()), fixed);
      errors += product(correlated.root, draw_normals(correlated.rank()));
    }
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
  double analyse() {
    if (alive_.size() < 2) return kNaN;
    const std::vector<int> seen = series_seen(model_, schedule_, shared_.data());
    Sample sample = measure(seen);
    const Matrix fixed = fixed_covariance(model_, seen);
    const Matrix innovations = sample.residuals + draw_errors(sample.spreads, fixed);
    centre(sample.states);
    const Vector residual = centre(sample.residuals);
    const Matrix anomalies = sample.residuals.transpose() / static_cast<double>(alive_.size() - 1);
    Matrix total = product(sample.residuals, anomalies) + fixed;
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
      for (int i = 0; i < model_.state_count; ++i) members_.at(alive_[n], i) += shifts(i, n);
    }
    workers_.poll();
    return sample.log_jacobian + normal_log_density(lower, residual);
  }

  const Model& model_;
  const Schedule& schedule_;
  Workers& workers_;
  const int series_;
  const Tape tape_;
  Runner runner_;
  std::vector<Stepper> steppers_;
  std::vector<double> shared_;
  Cloud members_;
  std::vector<Stream> streams_;
  std::vector<Failures> failures_;
  std::vector<int> alive_;
  double log_lik_ = 0;
};

}  // namespace

std::unique_ptr<Proposal> make_ensemble(const Model& model, const Schedule& schedule,
                                        Workers& workers) {
  return std::make_unique<EnsembleProposal>(model, schedule, workers);
}

}  // namespace ipf
