#include "smc/resample.h"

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

// A particle whose cumulative weight runs from a to b, in units of one draw, fills the slots from
// floor(start + a) to floor(start + b). The block's slots end at `end`. Each particle marks its
// first slot, for the next to overwrite if it has none, so no branch depends on the weights. The
// sum is in fixed point, which is as precise as a double and does not wait for the last addition.
void share_out_block(const Weights& weights, const int block, const double start,
                     const double scale, const std::int64_t end, int* ancestors) {
  const auto begin = static_cast<std::int64_t>(start), slots = end - begin;
  if (slots <= 0) return;
  const double* weight = weights.relative(block);
  const int last = last_positive(weight, weights.lanes(block)), first = block * kBlockSize;
  const int places = __builtin_clzll(slots) - 3;
  const auto one = static_cast<double>(std::int64_t{1} << places);
  const double unit = scale * one;
  int* out = ancestors + begin;
  std::fill_n(out, slots, 0);
  auto reached = static_cast<std::int64_t>((start - static_cast<double>(begin)) * one);
  for (int lane = 0; lane <= last && reached >> places < slots; ++lane) {
    out[reached >> places] = first + lane;
    reached += static_cast<std::int64_t>(unit * weight[lane]);
  }
  int latest = 0;
#pragma GCC unroll 4
  for (int* slot = out; slot != out + slots; ++slot) *slot = latest = std::max(latest, *slot);
}

// The blocks' masses say where the offspring of each begin, so they can be shared out side by side.
void draw_systematic(const Weights& weights, const double offset, Workers& workers,
                     std::vector<int>& ancestors) {
  const auto draws = static_cast<double>(ancestors.size());
  int blocks = weights.block_count();
  while (blocks > 1 && !(weights.mass(blocks - 1) > 0)) --blocks;
  std::vector<double> starts(blocks + 1);
  starts[0] = 1 - offset;
  for (int i = 0; i < blocks; ++i)
    starts[i + 1] = std::min(starts[i] + draws * weights.mass(i), draws);
  starts[blocks] = draws;
  workers.for_each(blocks, 5, [&](const int i, int) {
    share_out_block(weights, i, starts[i], draws * weights.scale(i),
                    static_cast<std::int64_t>(starts[i + 1]), ancestors.data());
  });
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

void draw_ancestors(const Resampling scheme, const Weights& weights, const Uniform& uniform,
                    Workers& workers, std::vector<int>& ancestors) {
  if (scheme == Resampling::systematic)
    return draw_systematic(weights, uniform(), workers, ancestors);
  const std::vector<double> values = weights.values();
  if (scheme == Resampling::residual)
    return draw_residual(values.data(), weights.size(), uniform, ancestors);
  const auto points = scheme == Resampling::multinomial ? sorted_uniforms : stratified_uniforms;
  invert_cumulative(values.data(), weights.size(), points(ancestors.size(), uniform),
                    ancestors.data());
}

std::vector<int> take_evenly(const Cloud& cloud, const int count, Workers& workers) {
  std::vector<int> taken(count);
  // One offset for all rows takes whole paths from a smoother.
  draw_systematic(cloud.weights, Stream(cloud.seed, Purpose::resample, 0).uniform(), workers,
                  taken);
  return taken;
}

}  // namespace ipf
