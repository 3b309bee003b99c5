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
  ahead_.greatest_decrease = kInf;
  if (path.wall) {
    const Quadratic wall = path.wall->at(path.states.col(path.length()).data());
    ahead_.curvature += wall.curvature;
    ahead_.slope += wall.slope;
    ahead_.constant += wall.constant;
    ahead_.root.resize(0, 0);
  }
  if (kind != Curvature::rooted) {
    ahead_.root.resize(0, 0);
  } else if (!path.cost_to_go || !is_rooted()) {
    ahead_.root = Gaussian(ahead_.slope, ahead_.curvature).root;
  }
  for (int row = path.window.end - 1; row >= path.window.first; --row) {
    const int first = path.offset(row), end = path.offset(row + 1);
    local_.add_observations(row, path.states.col(end).data(), kind, ahead_);
    for (int position = end - 1; position >= first; --position) {
      const double* state = path.states.col(position).data();
      const double* noise = path.noise.col(position).data();
      local_.select(problem_.schedule.step_at(row, position - first));
      local_.differentiate(state, noise);
      has_noise_hessians_ =
          kind == Curvature::exact && !problem_.derivatives().steps[local_.kind()].additive_noise();
      if (has_noise_hessians_) local_.noise_hessians(state, noise, ahead_.slope, in_noise_, mixed_);
      if (!at_step(row, position)) return false;
      if (local_.poll_due(position)) poll_();
      if (position > 0 || to_start) local_.pull_back(state, noise, kind, ahead_);
      if (has_noise_hessians_) ahead_.curvature -= coupled_;
    }
  }
  return true;
}

bool Sweep::build(Guide& guide, const Gaussian& start, const Curvature kind, const double shift) {
  const Path& path = guide.path;
  guide.shape(problem_);
  guide.decrement = 0;
  is_sharp_ = false;
  const auto at_step = [&](const int row, const int position) {
    if (guide.log_scale.covers(position)) {
      ahead_.shift(guide.log_scale.ito_drift(local_.in_noise(), path.states.col(position + 1)));
    }
    if (!absorb_noise(guide, position, 1 - shift)) return false;
    if (position == path.offset(row)) guide.outlooks[row - path.window.first] = ahead_;
    return true;
  };
  const bool built = run_back(path, kind, start.rank() > 0, at_step) && absorb_start(guide, start);
  return is_sharp_ ? build(guide, start, Curvature::rooted, shift) : built;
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

// Factors prior I + B' C B, which `lower` holds, unless the prior's part would drown in rounding.
bool Sweep::factor(MatrixView lower) {
  is_sharp_ = (lower.diagonal().array() > kSharpCurvature).any();
  return !is_sharp_ && cholesky(lower);
}

// With C = R R', rotations make [prior I, B' R; 0, R] triangular, which gives [L, 0; gain, the root
// of what is left of C] with no difference of large numbers. `loadings` is R' B.
bool Sweep::rotate(const Matrix& loadings, const double prior, MatrixView lower, MatrixView gain) {
  const Eigen::Index noises = lower.rows(), states = ahead_.root.rows();
  if (!(prior > 0)) return false;
  Matrix whole = Matrix::Zero(noises + states, noises + states);
  whole.diagonal().head(noises).setConstant(std::sqrt(prior));
  Vector column(whole.rows());
  for (Eigen::Index k = 0; k < ahead_.root.cols(); ++k) {
    column << loadings.row(k).transpose(), ahead_.root.col(k);
    absorb_column(view(whole), column.data());
  }
  lower = whole.topLeftCorner(noises, noises);
  gain = whole.bottomLeftCorner(states, noises);
  ahead_.root = whole.bottomRightCorner(states, states);
  ahead_.curvature.setZero();
  add_outer(view(ahead_.curvature), const_view(ahead_.root), 1);
  return whole.allFinite();
}

// Takes the step's noise out of the curvature C. With B the step's Jacobian in the noise, L L' is
// prior I + B' C B, the gain is C B L^-T, and C - gain gain' is left.
bool Sweep::eliminate(FeedbackIn<double>& feedback, const double prior) {
  const int states = problem_.model.state_count, noises = feedback.noise_count();
  const SparseMatrix& spread = local_.in_noise();
  if (is_rooted()) {
    const Matrix flipped = ahead_.root.transpose();
    Matrix loadings = Matrix::Zero(flipped.rows(), noises);
    spread.add_right_product(flipped.data(), static_cast<int>(flipped.rows()), loadings.data());
    return rotate(loadings, prior, feedback.lower, feedback.gain);
  }
  feedback.gain.setZero();
  spread.add_right_product(ahead_.curvature.data(), states, feedback.gain.data());
  feedback.lower.setZero();
  feedback.lower.diagonal().setConstant(prior);
  if (noises > kMaxWidth && spread.values().size() > 2 * static_cast<std::size_t>(states)) {
    const Matrix flipped = const_view(feedback.gain).transpose();
    spread.add_right_product(flipped.data(), noises, feedback.lower.data());
  } else {
    spread.for_each([&](const int i, const int j, const double b) {
      for (int k = j; k < noises; ++k) feedback.lower(k, j) += b * feedback.gain(i, k);
    });
  }
  if (has_noise_hessians_) feedback.lower += in_noise_;
  if (!factor(feedback.lower)) return false;
  solve_on_right(const_view(feedback.lower), feedback.gain);
  if (has_noise_hessians_) couple(feedback);
  add_outer(view(ahead_.curvature), const_view(feedback.gain), -1);
  return true;
}

// With W for the mixed Hessian times L^-T, the start loses (A' gain + W) (A' gain + W)', of which
// the part without W is taken before the step back.
void Sweep::couple(const FeedbackIn<double>& feedback) {
  solve_on_right(const_view(feedback.lower), view(mixed_));
  Matrix half = mixed_ / 2;
  for (int j = 0; j < feedback.noise_count(); ++j) {
    local_.in_state().add_transposed_product(feedback.gain.col(j).data(), half.col(j).data());
  }
  coupled_ = product(half, mixed_.transpose());
  coupled_ += coupled_.transpose().eval();
}

// Integrates the step's noise out of the cost ahead, whose slope is b: descent = L^-1 (u + B' b).
bool Sweep::absorb_noise(Guide& guide, const int position, const double prior) {
  FeedbackIn<double> feedback = guide.edit(position);
  const int states = problem_.model.state_count, noises = feedback.noise_count();
  const ConstVectorView noise(guide.path.noise.col(position).data(), noises);
  const SparseMatrix& spread = local_.in_noise();
  if (!eliminate(feedback, prior)) return false;
  const ConstMatrixView lower = const_view(feedback.lower);
  feedback.log_det = log_determinant(lower);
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
  return true;
}

bool Sweep::absorb_start(Guide& guide, const Gaussian& start) {
  const Vector& z = guide.path.z;
  guide.start_lower.setIdentity(start.rank(), start.rank());
  guide.start_descent = z;
  if (start.rank() > 0) {
    guide.whole.centre = guide.path.states.col(0);
    guide.whole.cost = ahead_;
    // At a minimum the slope is -z in the start's own coordinates.
    guide.whole.cost.greatest_decrease = guide.outlooks[0].greatest_decrease =
        problem_.control.negligible_mode() + problem_.control.cloud_radius * z.norm();
    for (int j = 0; j < start.rank(); ++j) {
      guide.start_descent[j] += start.root.col(j).dot(ahead_.slope);
    }
    if (is_rooted()) {
      Matrix gain(start.root.rows(), start.rank());
      const Matrix loadings = product(ahead_.root.transpose(), start.root);
      if (!rotate(loadings, 1, view(guide.start_lower), view(gain))) return false;
    } else {
      guide.start_lower += sandwich(ahead_.curvature, start.root);
      if (!factor(view(guide.start_lower))) return false;
    }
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
