#include "proposals/sparse/sparse_sweep.h"

#include <cmath>

namespace ipf {

SparseSweep::SparseSweep(const Problem& problem, Workers& workers)
    : problem_(problem),
      workers_(workers),
      score_(problem.runner(problem.derivatives().score)),
      in_state_(problem.step_matrices(&TransitionDerivatives::in_state)),
      in_noise_(problem.step_matrices(&TransitionDerivatives::in_noise)),
      step_curvature_(problem.step_matrices(&TransitionDerivatives::curvature)),
      argument_jacobian_(problem.matrix(problem.derivatives().argument_jacobian)),
      information_(problem.matrix(problem.derivatives().information)),
      observation_hessian_(problem.matrix(problem.derivatives().observation_hessian)),
      arguments_(problem.derivatives().argument_count, problem.model.state_count,
                 problem.derivatives().argument_jacobian.positions),
      adjoint_(problem.model.state_count) {}

bool SparseSweep::build(SparseGuide& guide, const Window rows, const bool newton) {
  const Path& path = guide.path;
  const int states = problem_.model.state_count;
  shape_ = guide.shape;
  newton_ = newton;
  curvature_.assign(shape_->near.size(), 0);
  dense_.assign(std::max(states, problem_.model.most_noises), 0);
  slope_.setZero(states);
  guide.decrement = 0;
  for (int row = rows.end - 1; row >= rows.first; --row) {
    const int first = path.offset(row), end = path.offset(row + 1);
    SparseOutlook& outlook = guide.outlooks[row - path.window.first];
    add_observations(row, path.states.col(end).data());
    if (row == rows.end - 1) news_ = slope_;
    for (int position = end - 1; position >= first; --position) {
      const Step step = problem_.schedule.step_at(row, position - first);
      const Inputs inputs = problem_.step_inputs(step);
      const StepPatterns& patterns = shape_->steps[step.kind];
      const double* state = path.states.col(position).data();
      const double* noise = path.noise.col(position).data();
      SparseFeedback& feedback = guide.feedback[position];
      in_noise_[step.kind].evaluate(inputs, state, noise);
      patterns.in_noise.read(in_noise_[step.kind].values(), 1, spread_);
      patterns.in_noise_flipped.read(in_noise_[step.kind].values(), 1, spread_flipped_);
      if (!factor(patterns, feedback)) return false;
      eliminate(patterns, feedback);
      feedback.descent = ConstVectorView(noise, patterns.lower.rows());
      absorb(patterns, feedback.inverse_pivots, feedback.descent, slope_);
      Vector unused = Vector::Zero(patterns.lower.rows());
      absorb(patterns, feedback.inverse_pivots, unused, news_);
      guide.decrement += feedback.descent.squaredNorm() / 2;
      if (position == first) outlook = {curvature_, slope_, {}};

      in_state_[step.kind].evaluate(inputs, state, noise);
      patterns.in_state_flipped.read(in_state_[step.kind].values(), 1, in_state_flipped_);
      pull_back(patterns);
      if (newton && !problem_.derivatives().steps[step.kind].linear) {
        step_curvature_[step.kind].evaluate(inputs, state, noise, adjoint_.data());
        step_curvature_[step.kind].for_each(
            [&](const int i, const int j, const double h) { add_curvature(i, j, h); });
      }
      workers_.poll();
    }
    outlook.news = news_;
  }
  return std::isfinite(guide.decrement);
}

// An observation that is missing, or at the edge of its support, is passed over.
void SparseSweep::add_curvature(const int i, const int j, const double value) {
  const int place = shape_->near.find(i, j);
  if (place >= 0 && std::isfinite(value)) curvature_[place] += value;
}

void SparseSweep::add_observations(const int row, const double* state) {
  const Schedule& schedule = problem_.schedule;
  for (int record = schedule.first_record[row]; record < schedule.first_record[row + 1]; ++record) {
    const Inputs inputs = problem_.record_inputs(row, record);
    score_.share(inputs);
    score_.point(state, nullptr, adjoint_.data());
    slope_ -= adjoint_;
    if (!newton_ || problem_.derivatives().linear_observations) {
      add_information(inputs, state);
    } else {
      observation_hessian_.evaluate(inputs, state);
      observation_hessian_.for_each(
          [&](const int i, const int j, const double h) { add_curvature(i, j, -h); });
    }
  }
}

// J' W J.
void SparseSweep::add_information(const Inputs& record, const double* state) {
  argument_jacobian_.evaluate(record, state);
  arguments_.read(argument_jacobian_.values(), 1, argument_slopes_);
  information_.evaluate(record, state);
  information_.for_each([&](const int a, const int b, const double weight) {
    for (int k = arguments_.starts[a]; k < arguments_.starts[a + 1]; ++k) {
      for (int m = arguments_.starts[b]; m < arguments_.starts[b + 1]; ++m) {
        add_curvature(arguments_.indices[k], arguments_.indices[m],
                      weight * argument_slopes_[k] * argument_slopes_[m]);
      }
    }
  });
}

// Leaves C B in the gain, and finds L, the incomplete Cholesky factor of I + B' C B. Without the
// cuts no Gauss-Newton pivot would be below 1.
bool SparseSweep::factor(const StepPatterns& step, SparseFeedback& feedback) {
  const Pattern &near = shape_->near, &lower = step.lower, &flipped = step.in_noise_flipped;
  double* dense = dense_.data();
  gain_.resize(step.gain.size());
  for (int i = 0; i < near.rows(); ++i) {
    for (int k = near.starts[i]; k < near.starts[i + 1]; ++k) {
      step.in_noise.add_to(near.indices[k], spread_.data(), curvature_[k], dense);
    }
    step.gain.move_from(i, dense, gain_.data());
  }
  lower_.resize(lower.size());
  feedback.inverse_pivots.resize(lower.rows());
  feedback.log_det = 0;
  for (int j = 0; j < lower.rows(); ++j) {
    for (int k = flipped.starts[j]; k < flipped.starts[j + 1]; ++k) {
      step.gain.add_to(flipped.indices[k], gain_.data(), spread_flipped_[k], dense);
    }
    double square = 1 + dense[j];
    for (int k = lower.starts[j]; k < lower.starts[j + 1]; ++k) {
      const int m = lower.indices[k];
      lower_[k] = dense[m] =
          (dense[m] - lower.dot(m, lower_.data(), dense)) * feedback.inverse_pivots[m];
      square -= lower_[k] * lower_[k];
    }
    for (int k = flipped.starts[j]; k < flipped.starts[j + 1]; ++k) {
      step.gain.clear(flipped.indices[k], dense);
    }
    if (!std::isfinite(square) || (newton_ && square <= 0)) return false;
    const double pivot = std::sqrt(newton_ ? square : std::max(square, 1.0));
    feedback.inverse_pivots[j] = 1 / pivot;
    feedback.log_det += std::log(pivot);
  }
  return true;
}

// G = C B L^-T, and C - G G' is left.
void SparseSweep::eliminate(const StepPatterns& step, SparseFeedback& feedback) {
  const Pattern &near = shape_->near, &gain = step.gain;
  double* dense = dense_.data();
  for (int i = 0; i < near.rows(); ++i) {
    for (int k = gain.starts[i]; k < gain.starts[i + 1]; ++k) {
      const int j = gain.indices[k];
      gain_[k] = dense[j] =
          (gain_[k] - step.lower.dot(j, lower_.data(), dense)) * feedback.inverse_pivots[j];
    }
    for (int k = near.starts[i]; k < near.starts[i + 1] && near.indices[k] <= i; ++k) {
      curvature_[k] -= gain.dot(near.indices[k], gain_.data(), dense);
      curvature_[shape_->opposite[k]] = curvature_[k];
    }
    gain.clear(i, dense);
  }
  step.gain_flipped.read(gain_, -1, feedback.gain);
  step.upper.read(lower_, -1, feedback.upper);
}

// From the noise u, descent = L^-1 (u + B' b), and b - G descent is left.
void SparseSweep::absorb(const StepPatterns& step, const Vector& inverse_pivots, Vector& descent,
                         Vector& slope) const {
  for (int j = 0; j < descent.size(); ++j) {
    descent[j] += step.in_noise_flipped.dot(j, spread_flipped_.data(), slope.data()) -
                  step.lower.dot(j, lower_.data(), descent.data());
    descent[j] *= inverse_pivots[j];
  }
  for (int i = 0; i < slope.size(); ++i) slope[i] -= step.gain.dot(i, gain_.data(), descent.data());
}

// A' C A and A' b. The slope that it started from is left in the adjoint.
void SparseSweep::pull_back(const StepPatterns& step) {
  const Pattern &near = shape_->near, &flipped = step.in_state_flipped;
  const double* slopes = in_state_flipped_.data();
  double* dense = dense_.data();
  spare_.resize(curvature_.size());
  for (int i = 0; i < near.rows(); ++i) {
    for (int k = flipped.starts[i]; k < flipped.starts[i + 1]; ++k) {
      near.add_to(flipped.indices[k], curvature_.data(), slopes[k], dense);
    }
    for (int k = near.starts[i]; k < near.starts[i + 1] && near.indices[k] <= i; ++k) {
      spare_[k] = spare_[shape_->opposite[k]] = flipped.dot(near.indices[k], slopes, dense);
    }
    for (int k = flipped.starts[i]; k < flipped.starts[i + 1]; ++k) {
      near.clear(flipped.indices[k], dense);
    }
  }
  curvature_.swap(spare_);
  for (Vector* slope : {&news_, &slope_}) {
    adjoint_.swap(*slope);
    for (int i = 0; i < near.rows(); ++i) (*slope)[i] = flipped.dot(i, slopes, adjoint_.data());
  }
}

}  // namespace ipf
