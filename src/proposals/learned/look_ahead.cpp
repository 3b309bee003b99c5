#include "proposals/learned/look_ahead.h"

#include <algorithm>
#include <cmath>

namespace ipf {
namespace {

// A count x has the feature log(1 + x / c), with the usual correction for continuity.
constexpr double kCountOffset = 0.5;

// A block of points can fit a whole quadratic in so many coordinates. With more, it has one square.
constexpr int kMostBent = 4;

// The filtered shares times exp(coefficients . terms).
Shares tilted(const Lanes& log_filtered, const double* terms, const Vector& coefficients) {
  Lanes sum;
  kernels().combine(sum.data(), log_filtered.data(), 0, coefficients.data(), terms,
                    static_cast<int>(coefficients.size()), 1, kBlockSize);
  return Shares(sum.data());
}

Vector means_of(const double* terms, const int count, const Lanes& shares) {
  Vector means(count);
  kernels().dot_rows(means.data(), shares.data(), terms, count, kBlockSize);
  return means;
}

// Newton's method for the tilt under which the terms have the means `wanted`, with a ridge. This is
// a Poisson regression, so noise in the values, and zeros, leave it unbiased.
Vector match_means(const Lanes& log_filtered, const double* terms, const Vector& wanted,
                   const double ridge, double* work) {
  constexpr int kMostIterations = 20;
  constexpr double kSlightGain = 1e-3;
  const auto count = static_cast<int>(wanted.size());
  Vector best = Vector::Zero(count);
  Shares tilt = tilted(log_filtered, terms, best);
  double best_value = -tilt.log_sum;
  for (int iteration = 0; iteration < kMostIterations; ++iteration) {
    const Vector means = means_of(terms, count, tilt.of);
    Matrix hessian(count, count);
    for (int j = 0; j < count; ++j) {
      multiply_rows(work, tilt.of.data(), row(terms, j));
      kernels().dot_rows(&hessian(j, j), work, row(terms, j), count - j, kBlockSize);
      hessian.col(j).tail(count - j) -= means[j] * means.tail(count - j);
      hessian(j, j) += ridge;
    }
    if (!cholesky(view(hessian))) break;
    const Vector gradient = wanted - means - ridge * best;
    Vector step = gradient;
    solve_both(const_view(hessian), step.data());
    const double gain = step.dot(gradient) / 2;
    for (; step.dot(gradient) > 1e-3 * kSlightGain; step /= 3) {
      const Vector trial = best + step;
      tilt = tilted(log_filtered, terms, trial);
      const double reached = trial.dot(wanted) - tilt.log_sum - ridge * trial.squaredNorm() / 2;
      if (!(reached > best_value)) continue;
      best_value = reached;
      best = trial;
      break;
    }
    if (gain < 10 * kSlightGain) break;
  }
  return best;
}

// Axes along which the points' `values` are uncorrelated with variance 1, for the features that
// vary. With many, the first follows the `shift` in the points' weights. `rows` get the coordinates
// about `centre`. Each variance gains its `usual` one, as noise that is fitted where the
// points happen to lie close would be carried back to where they do not.
Matrix whiten(const double* values, const Vector& centre, const Vector& usual, const Lanes& shift,
              double* rows) {
  const auto count = static_cast<int>(centre.size());
  Lanes even;
  even.fill(1.0 / kBlockSize);
  const Vector means = means_of(values, count, even);
  std::vector<int> varied;
  for (int i = 0; i < count; ++i) {
    double* deviation = row(rows, static_cast<int>(varied.size()));
    shift_row(deviation, row(values, i), -means[i], kBlockSize);
    if (lane_dot(deviation, deviation) > 1e-20 * means[i] * means[i]) varied.push_back(i);
  }
  const auto rank = static_cast<int>(varied.size());
  Matrix lower = gram_of(rows, rank) / kBlockSize, axes = Matrix::Zero(count, rank);
  for (int k = 0; k < rank; ++k) {
    lower(k, k) += std::max(usual[varied[k]], 1e-3 * lower(k, k));
    axes(varied[k], k) = 1;
  }
  if (!cholesky(view(lower))) return Matrix(count, 0);
  solve_on_right(const_view(lower), view(axes));
  if (rank > kMostBent) {  // Householder's reflection
    Vector normal = axes.transpose().lazyProduct(means_of(values, count, shift));
    normal[0] += std::copysign(normal.norm(), normal[0]);
    normal.normalize();
    axes -= (2 * axes.lazyProduct(normal)).eval() * normal.transpose();
  }
  for (int k = 0; k < rank; ++k) {
    kernels().combine(row(rows, k), nullptr, -axes.col(k).dot(centre), axes.col(k).data(), values,
                      count, 1, kBlockSize);
  }
  return axes;
}

}  // namespace

Features::Features(const Model& model)
    : count(model.carried_count),
      work(count + kMostBent * (kMostBent + 1) / 2 + 2),
      model_(model),
      values_(count) {
  const Operand size{kScratch, 0}, one{kScratch, 1};
  for (int i = 0; i < count; ++i) {
    const Operand state{kState, i}, out{kOutput, i};
    if (model.kinds[i] != StateKind::whole) {
      code_.push_back({Op::copy, out, state, state, state});
      continue;
    }
    // A ratio that gives a negative count the mirror image.
    code_.push_back({Op::abs, size, state, state, state});
    code_.push_back({Op::add, size, size, one, one});
    code_.push_back({Op::add, out, size, state, state});
    code_.push_back({Op::sub, size, size, state, state});
    code_.push_back({Op::div, out, out, size, size});
    code_.push_back({Op::log, out, out, out, out});
  }
}

const double* Features::of(const double* states, const int lanes) {
  fill_row(work[1], 2 * kCountOffset, lanes);
  const Banks banks = banks_of(states, nullptr, nullptr, nullptr, work.data(), values_.data());
  kernels().run(code_.data(), code_.size(), banks.data(), lanes);
  return values_.data();
}

void Features::note_spread(const double* states) {
  const double* values = of(states, kBlockSize);
  Lanes even;
  even.fill(1.0 / kBlockSize);
  for (int i = 0; i < count; ++i) {
    std::array<double, 2> sums;
    kernels().moments(row(values, i), even.data(), row(values, i)[0], sums.data(), kBlockSize);
    variance_sums_[i] += sums[1] - sums[0] * sums[0];
  }
  ++spreads_;
}

void Features::forget_spreads() {
  variance_sums_ = Vector::Zero(count);
  spreads_ = 0;
}

std::pair<double, double> Features::at(const int state, const double value) const {
  if (model_.kinds[state] != StateKind::whole) return {value, 1};
  const double size = std::fabs(value) + kCountOffset;
  return {std::copysign(std::log(size / kCountOffset), value), 1 / size};
}

LookAhead::LookAhead(Features& features, const double* states, const Lanes& log_filtered,
                     const Lanes& smoothed, const double ess, const CostToGo* guess) {
  constexpr double kPriorVariance = 4;  // of a coefficient
  constexpr double kSlack = 0.5;        // how far log psi may rise past its greatest at any point
  // In mean log density of the smoothed points: how much worse than none a guess may do, as it has
  // the slow states right, and the gain past which a correction is no noise.
  constexpr double kTolerableLoss = 0.2, kLargeGain = 0.5;
  const int size = features.count;
  const double* values = features.of(states, kBlockSize);
  double* terms = features.work.data();
  Lanes base = log_filtered, shift;
  const auto log_psi = [&](const CostToGo& ahead) {
    shift.fill(0);
    ahead.cost.subtract_from(shift.data(), values, ahead.centre.data(), terms, kBlockSize);
    sum_rows(base.data(), log_filtered.data(), 1, shift.data(), kBlockSize);
    return lane_dot(smoothed.data(), shift.data()) - Shares(base.data()).log_sum;
  };
  CostToGo ahead{means_of(values, size, smoothed), Quadratic::zero(size)};
  bool is_guessed = false;
  if (guess != nullptr) {
    CostToGo own = ahead;
    Vector stretch(size);
    for (int i = 0; i < size; ++i) {
      const auto [value, slope] = features.at(i, guess->centre[i]);
      own.centre[i] = value;
      stretch[i] = 1 / slope;
    }
    own.cost.slope = guess->cost.slope.head(size).cwiseProduct(stretch);
    own.cost.curvature = stretch.asDiagonal() * guess->cost.curvature.topLeftCorner(size, size) *
                         stretch.asDiagonal();
    is_guessed = log_psi(own) > -kTolerableLoss;
    if (is_guessed) ahead = own;
  }
  log_psi(ahead);
  const Shares guessed(base.data());
  shift_row(base.data(), base.data(), -guessed.log_sum, kBlockSize);

  sum_rows(shift.data(), smoothed.data(), -1, guessed.of.data(), kBlockSize);
  const Matrix axes = whiten(values, ahead.centre, features.usual_variances(), shift, terms);
  const int rank = static_cast<int>(axes.cols()), bent = rank > kMostBent ? 1 : rank;
  if (rank == 0) return;
  int count = rank;
  for (int j = 0; j < bent; ++j) {
    for (int i = 0; i <= j; ++i) multiply_rows(row(terms, count++), row(terms, i), row(terms, j));
  }
  const Vector wanted = means_of(terms, count, smoothed);
  Vector fitted = match_means(base, terms, wanted, 1 / (kPriorVariance * ess), row(terms, count));

  // James and Stein's shrinkage, at four times what the coefficients would gain by fitting noise,
  // as the shares have heavy tails.
  const Shares tilt = tilted(base, terms, fitted);
  sum_rows(shift.data(), smoothed.data(), -1, tilt.of.data(), kBlockSize);
  const double gain = fitted.dot(wanted) - tilt.log_sum;
  const double noise = 2 * count * lane_dot(shift.data(), shift.data());
  chained_ = ahead;
  if (gain > noise) {
    fitted *= 1 - noise / gain;
    Matrix bend = Matrix::Zero(bent, bent);
    for (int j = 0, k = rank; j < bent; k += ++j)
      bend.col(j).head(j + 1) = fitted.segment(k, j + 1);
    ahead.cost.slope -= axes.lazyProduct(fitted.head(rank));
    ahead.cost.curvature -= sandwich(bend + bend.transpose(), axes.leftCols(bent).transpose());
  }
  if (!is_guessed || gain > noise + kLargeGain) chained_ = ahead;
  if (!(log_psi(ahead) > 1e-4 || is_guessed)) return;
  ahead.cost.greatest_decrease = *std::max_element(shift.begin(), shift.end()) + kSlack;
  ahead_ = std::move(ahead);
}

void LookAhead::log_values(Features& features, const double* states, double* out,
                           const int lanes) const {
  fill_row(out, 0, lanes);
  if (is_flat()) return;
  const double* values = features.of(states, lanes);
  ahead_.cost.subtract_from(out, values, ahead_.centre.data(), features.work.data(), lanes);
}

void LookAhead::expand(const Features& features, const Vector& state, const double power,
                       Quadratic& cost) const {
  if (is_flat()) return;
  const int size = features.count;
  Vector gap(size), slopes(size);
  for (int i = 0; i < size; ++i) {
    const auto [value, slope] = features.at(i, state[i]);
    gap[i] = value - chained_.centre[i];
    slopes[i] = slope;
  }
  const Matrix curvature = power * chained_.cost.curvature;
  cost.slope.head(size) +=
      slopes.cwiseProduct(power * chained_.cost.slope + curvature.lazyProduct(gap));
  const Matrix root = slopes.asDiagonal() * Gaussian(gap, curvature).root;
  cost.curvature.topLeftCorner(size, size) += root.lazyProduct(root.transpose());
}

}  // namespace ipf
