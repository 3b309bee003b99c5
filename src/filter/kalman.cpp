#include "filter/kalman.h"

#include <cmath>

#include "path/linearisation.h"

namespace ipf {
namespace {

SparseTape residual_slopes(const Model& model) {
  Graph graph = model.equations.graph;
  const SparseNodes slopes = jacobian(graph, model.equations.gaussian.residuals, Op::state);
  return {graph, slopes};
}

// The residuals, then the spreads, then the log Jacobian.
Tape residual_values(const Model& model) {
  const GaussianView& gaussian = model.equations.gaussian;
  NodeIds outputs = gaussian.residuals;
  outputs.insert(outputs.end(), gaussian.spreads.begin(), gaussian.spreads.end());
  outputs.push_back(gaussian.log_jacobian);
  return {model.equations.graph, outputs};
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
  Kalman(const Model& model, const Timeline& timeline)
      : model_(model),
        timeline_(timeline),
        derivatives_(model),
        local_({model, derivatives_, timeline}),
        value_tape_(residual_values(model)),
        slope_tape_(residual_slopes(model)),
        values_(value_tape_),
        slopes_(slope_tape_),
        shared_(timeline.shared_count()),
        no_noise_(Vector::Zero(model.most_noises)) {}

  void step(const Step step) {
    local_.select(step);
    if (step.kind() == kInitialStep) return start();
    const int states = model_.state_count, noises = model_.noise_count(kEulerStep);
    local_.differentiate(mean.data(), no_noise_.data());
    Vector next(states);
    local_.advance(mean.data(), no_noise_.data(), next.data());
    mean.swap(next);
    for (int side = 0; side < 2; ++side) {  // A C A'
      work_.setZero(states, states);
      local_.in_state().add_right_transposed(covariance.data(), states, work_.data());
      covariance = work_.transpose();
    }
    work_.setZero(states, noises);
    local_.in_noise().for_each([&](const int i, const int j, const double b) { work_(i, j) = b; });
    local_.in_noise().add_right_transposed(work_.data(), states, covariance.data());
  }

  // Returns the record's log-likelihood, or NaN.
  double update(const int row, const int record) {
    const int states = model_.state_count;
    const auto series = static_cast<int>(model_.equations.gaussian.residuals.size());
    Vector values(value_tape_.output_count);
    timeline_.share_record(row, record, shared_.data());
    values_.share(shared_.data());
    values_.point(mean.data(), nullptr, values.data());
    slopes_.evaluate(shared_.data(), mean.data());

    std::vector<int> seen, place(series, -1);
    for (int j = 0; j < series; ++j) {
      if (std::isnan(shared_[kFirstCovariate + timeline_.covariate_count + j])) continue;
      place[j] = static_cast<int>(seen.size());
      seen.push_back(j);
    }
    const auto count = static_cast<int>(seen.size());
    Matrix design = Matrix::Zero(count, states);
    slopes_.for_each([&](const int j, const int i, const double slope) {
      if (place[j] >= 0) design(place[j], i) = -slope;
    });
    Vector residual(count);
    for (int k = 0; k < count; ++k) residual[k] = values[seen[k]];
    const Matrix errors = error_covariance(seen, values.segment(series, series));
    return values[values.size() - 1] + condition(design, errors, residual);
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
    const std::vector<double>& fixed = model_.equations.gaussian.covariance;
    const auto count = static_cast<int>(seen.size());
    Matrix errors = Matrix::Zero(count, count);
    for (int k = 0; k < count; ++k) {
      for (int l = 0; l < count && !fixed.empty(); ++l) {
        errors(l, k) = fixed[seen[k] * spreads.size() + seen[l]];
      }
      const double spread = spreads[seen[k]];
      errors(k, k) += spread < 0 ? kNaN : spread * spread;
    }
    return errors;
  }

  // Joseph's form of the update, which keeps its digits under a very diffuse prior.
  double condition(const Matrix& design, const Matrix& errors, Vector residual) {
    Matrix gain = product(covariance, design.transpose());
    Matrix total = product(design, gain) + errors;
    if (!cholesky(view(total))) return kNaN;
    const ConstMatrixView lower = const_view(total);
    gain.transposeInPlace();
    for (int i = 0; i < gain.cols(); ++i) {
      solve_lower(lower, gain.col(i).data());
      solve_upper(lower, gain.col(i).data());
      mean[i] += gain.col(i).dot(residual);
    }
    const Matrix forward = gain.transpose();
    const Matrix kept = Matrix::Identity(mean.size(), mean.size()) - product(forward, design);
    covariance = product(product(kept, covariance), kept.transpose()) +
                 product(product(forward, errors), gain);
    solve_lower(lower, residual.data());
    return -log_determinant(lower) -
           (residual.squaredNorm() + static_cast<double>(residual.size()) * kLogTwoPi) / 2;
  }

  const Model& model_;
  const Timeline& timeline_;
  const Derivatives derivatives_;
  Linearisation local_;
  const Tape value_tape_;
  const SparseTape slope_tape_;
  Runner values_;
  SparseMatrix slopes_;
  std::vector<double> shared_;
  const Vector no_noise_;
  Matrix work_;
};

}  // namespace

KalmanResult run_kalman(const Model& model, const Timeline& timeline, Workers& workers) {
  Kalman kalman(model, timeline);
  KalmanResult result;
  for (int row = 0; row < timeline.row_count(); ++row) {
    for (Step step = timeline.first_step(row); step.index < timeline.step_counts[row];
         ++step.index) {
      kalman.step(step);
      workers.poll();
    }
    double log_lik = 0;
    for (int record = timeline.first_record[row]; record < timeline.first_record[row + 1];
         ++record) {
      log_lik += kalman.update(row, record);
    }
    if (!std::isfinite(log_lik + kalman.mean.sum() + kalman.covariance.trace())) return result;
    result.log_lik.push_back(log_lik);
    for (int i = 0; i < model.state_count; ++i) {
      result.mean.push_back(kalman.mean[i]);
      result.sd.push_back(std::sqrt(std::max(0.0, kalman.covariance(i, i))));
    }
    workers.set_progress((row + 1.0) / timeline.row_count());
  }
  const Matrix& covariance = kalman.covariance;
  result.last_covariance.assign(covariance.data(), covariance.data() + covariance.size());
  return result;
}

}  // namespace ipf
