#include "methods/tracking/renewal.h"

#include <cmath>

#include "base/gaussian.h"
#include "base/normal.h"
#include "smc/resample.h"

namespace ipf {
namespace {

// Gives the columns means of 0 and a covariance of the identity, if they have the rank for it.
void standardise(Matrix& sample) {
  sample.rowwise() -= sample.colwise().mean().eval();
  Matrix square = product(sample.transpose(), sample) / static_cast<double>(sample.rows());
  if (cholesky(view(square))) solve_on_right(const_view(square), view(sample));
}

}  // namespace

void renew(Cloud& cloud, Stream& stream, Workers& workers) {
  const int size = cloud.size, states = cloud.state_count;
  const std::vector<double> shares = cloud.weights.values();
  const ConstVectorView weights(shares.data(), size);
  Matrix sample(size, states);
  for (int i = 0; i < states; ++i) {
    for (int n = 0; n < size; ++n) sample(n, i) = weights[n] > 0 ? cloud.at(n, i) : 0;
  }
  const Vector mean = sample.transpose().lazyProduct(weights);
  sample.rowwise() -= mean.transpose();
  const Gaussian fitted(mean, product(sample.transpose(), weights.asDiagonal() * sample));

  // The ancestors in the Gaussian's own coordinates, which its pivots determine.
  const int rank = fitted.rank();
  std::vector<int> ancestors(size);
  draw_ancestors(
      Resampling::systematic, cloud.weights, [&] { return stream.uniform(); }, workers, ancestors);
  Matrix lower(rank, rank), white(size, rank);
  for (int j = 0; j < rank; ++j) {
    lower.row(j) = fitted.root.row(fitted.pivots[j]);
    for (int n = 0; n < size; ++n) white(n, j) = sample(ancestors[n], fitted.pivots[j]);
  }
  solve_on_right(const_view(lower), view(white));

  const double bandwidth = std::min(1.0, std::pow(4 / ((rank + 2.0) * size), 1 / (rank + 4.0)));
  Vector draws(size);
  for (int j = 0; j < rank; ++j) {
    fill_normal(stream, draws);
    white.col(j) = std::sqrt(1 - bandwidth * bandwidth) * white.col(j) + bandwidth * draws;
  }
  standardise(white);
  sample = product(white, fitted.root.transpose());
  for (int i = 0; i < states; ++i) {
    for (int n = 0; n < size; ++n) cloud.at(n, i) = mean[i] + sample(n, i);
  }
  std::fill_n(cloud.log_weight.data(), size, 0);
  cloud.reweigh();
}

}  // namespace ipf
