#include "random/resample.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <stdexcept>

namespace ipf {
namespace {

using Uniform = std::function<double()>;

// Rounding can leave a point beyond the last cumulative weight; it belongs to this particle.
int last_positive(const double* weight, int count) {
  while (count > 1 && !(weight[count - 1] > 0)) --count;
  return count - 1;
}

// `points` are increasing fractions of the total weight.
void invert_cumulative(const double* weight, const int count, const std::vector<double>& points,
                       int* ancestors) {
  const double total = std::accumulate(weight, weight + count, 0.0);
  const int last = last_positive(weight, count);
  int i = 0;
  double cumulative = weight[0];
  for (const double point : points) {
    while (i < last && cumulative <= point * total) cumulative += weight[++i];
    *ancestors++ = i;
  }
}

// Partial sums of exponentials, over their total, are sorted uniforms.
std::vector<double> sorted_uniforms(const std::size_t count, const Uniform& uniform) {
  std::vector<double> points(count);
  double sum = 0;
  for (double& point : points) point = sum -= std::log(uniform());
  sum -= std::log(uniform());
  for (double& point : points) point /= sum;
  return points;
}

std::vector<double> stratified_uniforms(const std::size_t count, const Uniform& uniform) {
  std::vector<double> points(count);
  for (std::size_t k = 0; k < count; ++k) {
    points[k] = (static_cast<double>(k) + uniform()) / static_cast<double>(count);
  }
  return points;
}

// Each particle marks the first slot that it may own, and a later particle overwrites the mark of
// one with no offspring. A running maximum fills the gaps. No branch depends on the weights.
void draw_systematic(const double* weight, const int count, const double offset,
                     std::vector<int>& ancestors) {
  const std::size_t draws = ancestors.size();
  const double total = std::accumulate(weight, weight + count, 0.0);
  const double scale = static_cast<double>(draws) / total;
  const int last = last_positive(weight, count);
  ancestors.assign(draws + 1, 0);
  double cumulative = 0;
  for (int i = 0; i <= last; ++i) {
    const auto slot = static_cast<std::int64_t>(cumulative * scale + (1 - offset));
    ancestors[std::min(static_cast<std::size_t>(slot), draws)] = i;
    cumulative += weight[i];
  }
  ancestors.pop_back();
  int owner = 0;
  for (int& ancestor : ancestors) ancestor = owner = std::max(owner, ancestor);
}

void draw_residual(const double* weight, const int count, const Uniform& uniform,
                   std::vector<int>& ancestors) {
  const double total = std::accumulate(weight, weight + count, 0.0);
  const double scale = static_cast<double>(ancestors.size()) / total;
  std::vector<double> remainder(count);
  auto next = ancestors.begin();
  for (int i = 0; i < count; ++i) {
    const double expected = weight[i] * scale;
    // The allowance keeps a whole number of copies that rounding has put just below it.
    const auto copies = static_cast<std::ptrdiff_t>(expected * (1 + 1e-12));
    next = std::fill_n(next, std::min(copies, ancestors.end() - next), i);
    remainder[i] = std::max(0.0, expected - static_cast<double>(copies));
  }
  if (next == ancestors.end()) return;
  invert_cumulative(remainder.data(), count, sorted_uniforms(ancestors.end() - next, uniform),
                    &*next);
  std::inplace_merge(ancestors.begin(), next, ancestors.end());
}

}  // namespace

Resampling resampling_named(const std::string& name) {
  if (name == "systematic") return Resampling::systematic;
  if (name == "multinomial") return Resampling::multinomial;
  if (name == "stratified") return Resampling::stratified;
  if (name == "residual") return Resampling::residual;
  throw std::invalid_argument("unknown resampling scheme " + name);
}

void draw_ancestors(const Resampling scheme, const double* weight, const int count,
                    const Uniform& uniform, std::vector<int>& ancestors) {
  const std::size_t draws = ancestors.size();
  switch (scheme) {
    case Resampling::systematic:
      return draw_systematic(weight, count, uniform(), ancestors);
    case Resampling::multinomial:
      return invert_cumulative(weight, count, sorted_uniforms(draws, uniform), ancestors.data());
    case Resampling::stratified:
      return invert_cumulative(weight, count, stratified_uniforms(draws, uniform),
                               ancestors.data());
    case Resampling::residual:
      return draw_residual(weight, count, uniform, ancestors);
  }
}

}  // namespace ipf
