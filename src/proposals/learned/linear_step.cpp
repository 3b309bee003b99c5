#include "proposals/learned/linear_step.h"

#include <algorithm>
#include <cmath>

namespace ipf {
namespace {

// Takes out of `used` the lanes in which a residual is past this many sds. Returns whether any was.
bool drop_outliers(const double* residuals, const Vector& variances, Lanes& used) {
  constexpr double kOutlier = 4;
  bool found = false;
  for (int i = 0; i < variances.size(); ++i) {
    const double bound = kOutlier * std::sqrt(variances[i]), *own = row(residuals, i);
    for (int lane = 0; lane < kBlockSize && bound > 0; ++lane) {
      if (std::fabs(own[lane]) <= bound) continue;
      used[lane] = 0;
      found = true;
    }
  }
  return found;
}

}  // namespace

// Each lane takes one state from another lane, and the step again with the same noise. A regression
// would bury the slope of a state with a slight effect in the noise, and slow states rest on those.
void LinearStep::fit_slopes(const StageDraws& draws, const int count, LaneMatrix& work) {
  constexpr int kLeastLanes = 16, kPartner = 53;
  slopes = Matrix::Identity(count, count);
  if (draws.runner == nullptr) return;
  double *changed = work.data(), *moved = work[count];
  for (int first = 0; first < count; first += kBlockSize / kLeastLanes) {
    const int taken = std::min(count - first, kBlockSize / kLeastLanes);
    std::copy_n(draws.states, count * kBlockSize, changed);
    for (int j = 0; j < taken; ++j) {
      const double* from = row(draws.states, first + j);
      for (int lane = j; lane < kBlockSize; lane += taken)
        row(changed, first + j)[lane] = from[(lane + kPartner) % kBlockSize];
    }
    draws.runner->block(changed, draws.noise, moved, kBlockSize);
    for (int i = 0; i < count; ++i) {
      add_row(row(moved, i), -1, row(draws.next, i), kBlockSize);
    }
    const bool is_sound = kernels().all_finite(moved, count, kBlockSize);
    for (int k = 0; k < count * kBlockSize && !is_sound; ++k) {
      if (!std::isfinite(moved[k])) moved[k] = 0;
    }
    for (int j = first; j < first + taken; ++j) {
      double* change = row(changed, j);
      add_row(change, -1, row(draws.states, j), kBlockSize);
      const double square = lane_dot(change, change);
      if (!(square > 0)) continue;
      kernels().dot_rows(slopes.col(j).data(), change, moved, count, kBlockSize);
      slopes.col(j) /= square;
    }
  }
}

void LinearStep::fit(const StageDraws& draws, const int state_count, LaneMatrix& work) {
  constexpr int kMostPasses = 3;
  const int noises = draws.noise_count;
  Lanes used = draws.usual;
  if (lane_dot(used.data(), used.data()) < kBlockSize / 4) {
    if (before.size() > 0) return;
    used.fill(1);
  }
  work.reserve(3 * state_count + noises);
  fit_slopes(draws, state_count, work);
  double *deviations = work.data(), *residuals = work[state_count],
         *centred = work[2 * state_count];
  Vector variances(state_count), means(noises), own(state_count);
  Matrix coefficients(noises, state_count);
  before.resize(state_count);
  after.resize(state_count);
  double freedom = 1;
  for (int pass = 1;; ++pass) {
    const double points = lane_dot(used.data(), used.data());
    const auto centre = [&](const double* from, double* out) {
      std::array<double, 2> sums;
      kernels().moments(from, used.data(), from[0], sums.data(), kBlockSize);
      const double mean = from[0] + sums[0] / points;
      shift_row(out, from, -mean, kBlockSize);
      if (points < kBlockSize) kernels().copy_where(out, used.data(), used.data(), 0, kBlockSize);
      return mean;
    };
    freedom = std::max(points - noises, points / 2);
    for (int i = 0; i < state_count; ++i)
      before[i] = centre(row(draws.states, i), row(deviations, i));
    for (int j = 0; j < noises; ++j) means[j] = centre(row(draws.noise, j), row(centred, j));
    Matrix gram = gram_of(centred, noises);
    gram.diagonal().array() += 2 * noises < points ? 1e-9 : 1;
    cholesky(view(gram));
    for (int i = 0; i < state_count; ++i) {
      double *effect = coefficients.col(i).data(), *residual = row(residuals, i);
      after[i] = centre(row(draws.next, i), residual);
      const double whole = lane_dot(residual, residual);
      own = -slopes.row(i);
      kernels().combine(residual, residual, 0, own.data(), deviations, state_count, -1, kBlockSize);
      kernels().dot_rows(effect, residual, centred, noises, kBlockSize);
      coefficients.col(i) *= -1;
      solve_both(const_view(gram), effect);
      kernels().combine(residual, residual, 0, effect, centred, noises, 1, kBlockSize);
      const double rest = lane_dot(residual, residual);
      variances[i] = rest > 1e-12 * whole ? rest / freedom : 0;
      if (variances[i] == 0) fill_row(residual, 0, kBlockSize);
    }
    if (pass == kMostPasses || !drop_outliers(residuals, variances, used)) break;
  }
  const Matrix root = Gaussian(own, gram_of(residuals, state_count) / freedom).root;
  effects.resize(state_count, root.cols() + noises);
  effects << root, coefficients.transpose();
  after -= effects.rightCols(noises).lazyProduct(means);
  noise_count = noises;
}

// The residuals come first in the factor, so its last block is that of the noise with them
// integrated out.
bool LinearStep::pull_back(CostToGo& ahead, StepGuide& guide) const {
  if (before.size() == 0) return false;
  const Matrix& curvature = ahead.cost.curvature;
  const Vector slope = ahead.cost.slope + curvature.lazyProduct((after - ahead.centre).eval());
  const Matrix weighted = product(curvature, effects), across = slopes.transpose();
  Matrix lower = product(effects.transpose(), weighted), gains = product(across, weighted);
  Vector offsets = effects.transpose().lazyProduct(slope);
  lower.diagonal().array() += 1;
  if (!cholesky(view(lower))) return false;
  solve_lower(const_view(lower), offsets.data());
  solve_on_right(const_view(lower), view(gains));
  ahead.centre = before;
  ahead.cost.slope = across.lazyProduct(slope) - gains.lazyProduct(offsets);
  ahead.cost.curvature = product(across, product(curvature, slopes));
  add_outer(view(ahead.cost.curvature), const_view(gains), -1);
  guide.lower = lower.bottomRightCorner(noise_count, noise_count);
  guide.gains = -gains.rightCols(noise_count);
  guide.offsets = -offsets.tail(noise_count) - guide.gains.transpose().lazyProduct(before);
  return guide.offsets.allFinite();
}

}  // namespace ipf
