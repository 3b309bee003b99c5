#include "methods/tracking/renewal.h"

#include <array>
#include <cmath>
#include <optional>
#include <utility>
#include <vector>

#include "base/gaussian.h"
#include "base/normal.h"
#include "smc/resample.h"

namespace ipf {
namespace {

// Some of the particles, a row for each. `copies` is how many new ones descend from each.
struct Group {
  Matrix states;
  Vector weights;
  Eigen::VectorXi copies;
};

using Sides = std::array<std::vector<int>, 2>;

template <class Table>
Table rows_of(const Table& table, const std::vector<int>& rows) {
  Table chosen(rows.size(), table.cols());
  for (int j = 0; j < chosen.cols(); ++j) {
    for (int k = 0; k < chosen.rows(); ++k) chosen(k, j) = table(rows[k], j);
  }
  return chosen;
}

double effective_size(const Vector& weights) { return 1 / (weights / weights.sum()).squaredNorm(); }

// Also takes the mean from the rows of `sample`.
Gaussian fit_and_centre(Matrix& sample, const Vector& weights) {
  const Vector shares = weights / weights.sum();
  const Vector mean = sample.transpose().lazyProduct(shares);
  sample.rowwise() -= mean.transpose();
  return {mean, product(sample.transpose(), shares.asDiagonal() * sample)};
}

// The rows of `centred` in the Gaussian's own coordinates, which its pivots determine.
Matrix whiten(const Matrix& centred, const Gaussian& fitted) {
  const Matrix lower = rows_of(fitted.root, fitted.pivots);
  Matrix white(centred.rows(), fitted.rank());
  for (int j = 0; j < fitted.rank(); ++j) white.col(j) = centred.col(fitted.pivots[j]);
  solve_on_right(const_view(lower), view(white));
  return white;
}

// Gives the columns means of 0 and a covariance of the identity, if they have the rank for it.
void standardise(Matrix& sample) {
  sample.rowwise() -= sample.colwise().mean().eval();
  Matrix square = product(sample.transpose(), sample) / static_cast<double>(sample.rows());
  if (cholesky(view(square))) solve_on_right(const_view(square), view(sample));
}

// How much a particle's log density rises, on average, with a Gaussian for each side in place of
// one for both. It is -0.19 for the halves of a Gaussian. A side that is too small to fit is taken
// to be as wide as the whole, so a few particles are cut off only if they have widened the rest.
double gain_of_cut(const Matrix& white, const Vector& weights, const Sides& sides,
                   const double least_size) {
  double gain = 0;
  for (const std::vector<int>& side : sides) {
    const Vector own = rows_of(weights, side);
    if (!(own.sum() > 0)) return -kInf;
    const double share = own.sum() / weights.sum();
    gain += share * std::log(share);
    if (effective_size(own) < least_size) continue;
    Matrix sample = rows_of(white, side);
    const Gaussian fitted = fit_and_centre(sample, own);
    if (fitted.rank() < white.cols()) return -kInf;
    for (int j = 0; j < fitted.rank(); ++j) {
      gain -= share * std::log(fitted.root(fitted.pivots[j], j));
    }
  }
  return gain;
}

// The best cut through the mean and across one axis, if it pays for a second Gaussian by the
// criterion of Schwarz (1978).
std::optional<Sides> find_cut(const Matrix& white, const Vector& weights, const double least_size) {
  const auto rank = static_cast<double>(white.cols());
  const double size = effective_size(weights);
  double best = (rank + 1) * (rank + 2) / 4 * std::log(size) / size;
  std::optional<Sides> cut;
  for (int j = 0; j < white.cols() && size >= 2 * least_size; ++j) {
    Sides sides;
    for (int n = 0; n < white.rows(); ++n) sides[white(n, j) > 0].push_back(n);
    const double gain = gain_of_cut(white, weights, sides, least_size);
    if (!(gain > best)) continue;
    best = gain;
    cut = std::move(sides);
  }
  return cut;
}

// Writes the group's new particles to the cloud from `next` on, and moves that past them.
// `weights_noise` is how far uneven weights have raised 1 / n, for the whole cloud's effective n.
void renew_group(const Group& group, const double least_size, const double weights_noise,
                 Stream& stream, Cloud& cloud, int& next) {
  const int size = group.copies.sum();
  if (size == 0) return;
  Matrix sample = group.states;
  const Gaussian fitted = fit_and_centre(sample, group.weights);
  const Matrix old = whiten(sample, fitted);
  if (const std::optional<Sides> cut = find_cut(old, group.weights, least_size)) {
    for (const std::vector<int>& side : *cut) {
      const Group part{rows_of(group.states, side), rows_of(group.weights, side),
                       rows_of(group.copies, side)};
      renew_group(part, least_size, weights_noise, stream, cloud, next);
    }
    return;
  }

  const int rank = fitted.rank();
  Matrix white(size, rank);
  for (int k = 0, n = 0; k < old.rows(); ++k) {
    for (int copy = 0; copy < group.copies[k]; ++copy) white.row(n++) = old.row(k);
  }
  const double bandwidth = std::min(1.0, std::pow(4 / ((rank + 2.0) * size), 1 / (rank + 4.0)));
  Vector draws(size);
  for (int j = 0; j < rank; ++j) {
    fill_normal(stream, draws);
    white.col(j) = std::sqrt(1 - bandwidth * bandwidth) * white.col(j) + bandwidth * draws;
  }
  standardise(white);
  // The log of the variance in each direction falls short by (rank + 1) / 2n in a sample of n. Left
  // alone, that would compound from one renewal to the next.
  white *= std::exp((rank + 1) * weights_noise / 4);
  sample = product(white, fitted.root.transpose());
  for (int i = 0; i < cloud.state_count; ++i) {
    for (int n = 0; n < size; ++n) cloud.at(next + n, i) = fitted.mean[i] + sample(n, i);
  }
  next += size;
}

}  // namespace

void renew(Cloud& cloud, const Control& control, Stream& stream, Workers& workers) {
  const int size = cloud.size, states = cloud.state_count;
  const std::vector<double> shares = cloud.weights.values();
  Group all{Matrix(size, states), ConstVectorView(shares.data(), size),
            Eigen::VectorXi::Zero(size)};
  for (int i = 0; i < states; ++i) {
    for (int n = 0; n < size; ++n) all.states(n, i) = shares[n] > 0 ? cloud.at(n, i) : 0;
  }
  std::vector<int> ancestors(size);
  draw_ancestors(
      Resampling::systematic, cloud.weights, [&] { return stream.uniform(); }, workers, ancestors);
  for (const int ancestor : ancestors) ++all.copies[ancestor];
  int next = 0;
  const double weights_noise = 1 / cloud.weights.ess - 1.0 / size;
  renew_group(all, control.points_per_state * states, weights_noise, stream, cloud, next);
  std::fill_n(cloud.log_weight.data(), size, 0);
  cloud.reweigh();
}

}  // namespace ipf
