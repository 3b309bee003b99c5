#include "path/sweep.h"

namespace ipf {

bool Sweep::build(Guide& guide, const Gaussian& start, const Curvature kind) {
  const Path& path = guide.path;
  const int states = problem_.model.state_count;
  guide.shape(problem_.model);
  guide.decrement = 0;
  ahead_.curvature.setZero(states, states);
  ahead_.slope.setZero(states);
  ahead_.constant = 0;
  if (path.cost_to_go) ahead_ = path.cost_to_go->at(path.states.col(path.length()).data());
  ahead_.greatest_fall = kInf;
  for (int row = path.window.end - 1; row >= path.window.first; --row) {
    const int first = path.offset(row), end = path.offset(row + 1);
    if (row + 1 < path.window.end) {
      CostToGo& beyond = guide.costs_to_go[row - path.window.first];
      beyond.centre = path.states.col(end);
      beyond.cost = ahead_;
    }
    local_.add_observations(row, path.states.col(end).data(), kind, ahead_);
    for (int position = end - 1; position >= first; --position) {
      const double* state = path.states.col(position).data();
      const double* noise = path.noise.col(position).data();
      local_.select(problem_.schedule.step_at(row, position - first));
      local_.differentiate(state, noise);
      if (!absorb_noise(guide, position)) return false;
      if (local_.poll_due(position)) poll_();
      if (position == first) guide.outlooks[row - path.window.first] = ahead_;
      if (position == 0 && start.rank() == 0) break;
      local_.pull_back(state, noise, kind, ahead_);
    }
  }
  return absorb_start(guide, start);
}

// Integrates the step's noise out of the cost ahead, (C, b). With B the step's Jacobian in the
// noise: L L' = I + B' C B, gain = C B L^-T, and descent = L^-1 (u + B' b).
bool Sweep::absorb_noise(Guide& guide, const int position) {
  constexpr double kSharpPivot = 1e4;
  FeedbackIn<double> feedback = guide.edit(position);
  const auto states = static_cast<int>(feedback.gain.rows());
  const auto noises = static_cast<int>(feedback.gain.cols());
  const ConstVectorView noise(guide.path.noise.col(position).data(), noises);
  const SparseMatrix& spread = local_.in_noise();

  feedback.gain.setZero();
  spread.add_right_product(ahead_.curvature.data(), states, feedback.gain.data());
  feedback.lower.setIdentity();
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
  if (noises > 0 && lower.diagonal().maxCoeff() > kSharpPivot) {
    relax_without_cancelling(feedback);
  } else {
    add_outer(view(ahead_.curvature), const_view(feedback.gain), -1);
  }
  return true;
}

// C - gain gain' loses every digit if the data are far more precise than a step. With
// K = L^-T gain' it equals (I - B K)' C (I - B K) + K' K, which is slower but has no difference.
void Sweep::relax_without_cancelling(const FeedbackIn<double>& feedback) {
  const Eigen::Index states = feedback.gain.rows();
  Matrix pull = feedback.gain.transpose(), kept = Matrix::Identity(states, states);
  for (Eigen::Index i = 0; i < states; ++i)
    solve_upper(const_view(feedback.lower), pull.col(i).data());
  local_.in_noise().for_each(
      [&](const int i, const int j, const double b) { kept.row(i) -= b * pull.row(j); });
  ahead_.curvature = sandwich(ahead_.curvature, kept);
  pull.transposeInPlace();
  add_outer(view(ahead_.curvature), const_view(pull), 1);
}

bool Sweep::absorb_start(Guide& guide, const Gaussian& start) {
  const Vector& z = guide.path.z;
  guide.start_lower.setIdentity(start.rank(), start.rank());
  guide.start_descent = z;
  if (start.rank() > 0) {
    guide.whole.centre = guide.path.states.col(0);
    guide.whole.cost = ahead_;
    // At a minimum the slope is -z in the start's own coordinates, where particles lie within 6.
    guide.whole.cost.greatest_fall = guide.outlooks[0].greatest_fall = 10 + 6 * z.norm();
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
