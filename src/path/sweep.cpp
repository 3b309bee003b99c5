#include "path/sweep.h"

namespace ipf {

// Carries the cost ahead from the end of the path to its first step, or over that too. `at_step`
// sees it where a step lands, and may change it or stop.
template <class AtStep>
bool Sweep::run_back(const Path& path, const Curvature kind, const bool to_start,
                     const AtStep& at_step) {
  const int states = problem_.model.state_count;
  ahead_.curvature.setZero(states, states);
  ahead_.slope.setZero(states);
  ahead_.constant = 0;
  if (path.cost_to_go) ahead_ = path.cost_to_go->at(path.states.col(path.length()).data());
  ahead_.greatest_fall = kInf;
  for (int row = path.window.end - 1; row >= path.window.first; --row) {
    const int first = path.offset(row), end = path.offset(row + 1);
    local_.add_observations(row, path.states.col(end).data(), kind, ahead_);
    for (int position = end - 1; position >= first; --position) {
      const double* state = path.states.col(position).data();
      const double* noise = path.noise.col(position).data();
      local_.select(problem_.schedule.step_at(row, position - first));
      local_.differentiate(state, noise);
      if (!at_step(row, position)) return false;
      if (local_.poll_due(position)) poll_();
      if (position > 0 || to_start) local_.pull_back(state, noise, kind, ahead_);
    }
  }
  return true;
}

bool Sweep::build(Guide& guide, const Gaussian& start, const Curvature kind, const double shift) {
  const Path& path = guide.path;
  guide.shape(problem_);
  guide.decrement = 0;
  const auto at_step = [&](const int row, const int position) {
    if (!absorb_noise(guide, position, 1 - shift)) return false;
    if (position == path.offset(row)) guide.outlooks[row - path.window.first] = ahead_;
    return true;
  };
  return run_back(path, kind, start.rank() > 0, at_step) && absorb_start(guide, start);
}

// While no noise is integrated out, I + B' C B are the blocks on the Hessian's diagonal.
double Sweep::trace(const Path& path, const Curvature kind) {
  double sum = 0;
  Matrix weighted;
  run_back(path, kind, false, [&](const int row, const int position) {
    if (position == path.offset(row)) sum += problem_.unknowns(row);
    weighted.setZero(problem_.model.state_count, problem_.model.most_noises);
    const SparseMatrix& spread = local_.in_noise();
    spread.add_right_product(ahead_.curvature.data(), problem_.model.state_count, weighted.data());
    spread.for_each([&](const int i, const int j, const double b) { sum += b * weighted(i, j); });
    return true;
  });
  return sum;
}

// Integrates the step's noise out of the cost ahead, (C, b). With B the step's Jacobian in the
// noise: L L' = I + B' C B, gain = C B L^-T, and descent = L^-1 (u + B' b).
bool Sweep::absorb_noise(Guide& guide, const int position, const double prior) {
  FeedbackIn<double> feedback = guide.edit(position);
  const auto states = static_cast<int>(feedback.gain.rows());
  const auto noises = static_cast<int>(feedback.gain.cols());
  const ConstVectorView noise(guide.path.noise.col(position).data(), noises);
  const SparseMatrix& spread = local_.in_noise();

  feedback.gain.setZero();
  spread.add_right_product(ahead_.curvature.data(), states, feedback.gain.data());
  feedback.lower.setZero();
  feedback.lower.diagonal().setConstant(prior);
  spread.for_each([&](const int i, const int j, const double b) {
    for (int k = j; k < noises; ++k) feedback.lower(k, j) += b * feedback.gain(i, k);
  });
  if (!cholesky(feedback.lower)) return false;
  const ConstMatrixView lower = const_view(feedback.lower);
  feedback.log_det = log_determinant(lower);
  solve_on_right(lower, feedback.gain);
  feedback.descent = noise;
  spread.add_transposed_product(ahead_.slope.data(), feedback.descent.data());
  solve_lower(lower, feedback.descent.data());

  const double* landing = guide.path.states.col(position + 1).data();
  for (int j = 0; j < noises; ++j) {
    const double descent = feedback.descent[j];
    double offset = -descent;
    for (int k = j; k < noises; ++k) offset += lower(k, j) * noise[k];
    for (int i = 0; i < states; ++i) {
      offset += feedback.gain(i, j) * landing[i];
      ahead_.slope[i] -= feedback.gain(i, j) * descent;
    }
    feedback.offset[j] = offset;
    guide.decrement += descent * descent / 2;
    ahead_.constant += (noise[j] * noise[j] - descent * descent) / 2;
  }
  ahead_.constant += feedback.log_det;
  if (noises > 0 && lower.diagonal().maxCoeff() > problem_.control.sharp_pivot) {
    relax_without_cancelling(feedback, prior);
  } else {
    add_outer(view(ahead_.curvature), const_view(feedback.gain), -1);
  }
  return true;
}

// C - gain gain' loses every digit if the data are far more precise than a step. With
// K = L^-T gain' it equals (I - B K)' C (I - B K) + K' K, which is slower but has no difference.
void Sweep::relax_without_cancelling(const FeedbackIn<double>& feedback, const double prior) {
  const Eigen::Index states = feedback.gain.rows();
  Matrix pull = feedback.gain.transpose(), kept = Matrix::Identity(states, states);
  for (Eigen::Index i = 0; i < states; ++i)
    solve_upper(const_view(feedback.lower), pull.col(i).data());
  local_.in_noise().for_each(
      [&](const int i, const int j, const double b) { kept.row(i) -= b * pull.row(j); });
  ahead_.curvature = sandwich(ahead_.curvature, kept);
  pull.transposeInPlace();
  add_outer(view(ahead_.curvature), const_view(pull), prior);
}

bool Sweep::absorb_start(Guide& guide, const Gaussian& start) {
  const Vector& z = guide.path.z;
  guide.start_lower.setIdentity(start.rank(), start.rank());
  guide.start_descent = z;
  if (start.rank() > 0) {
    guide.whole.centre = guide.path.states.col(0);
    guide.whole.cost = ahead_;
    // At a minimum the slope is -z in the start's own coordinates.
    guide.whole.cost.greatest_fall = guide.outlooks[0].greatest_fall =
        problem_.control.least_believed_fall + problem_.control.cloud_radius * z.norm();
    guide.start_lower += sandwich(ahead_.curvature, start.root);
    for (int j = 0; j < start.rank(); ++j) {
      guide.start_descent[j] += start.root.col(j).dot(ahead_.slope);
    }
    if (!cholesky(view(guide.start_lower))) return false;
    const ConstMatrixView lower = const_view(guide.start_lower);
    solve_lower(lower, guide.start_descent.data());
    const double fall = guide.start_descent.squaredNorm() / 2;
    guide.decrement += fall;
    ahead_.constant += z.squaredNorm() / 2 - fall + log_determinant(lower);
  }
  guide.log_evidence = -ahead_.constant;
  return std::isfinite(guide.log_evidence);
}

}  // namespace ipf
