#include "methods/quadrature/grid_filter.h"

#include <algorithm>
#include <cmath>

#include "base/kernels.h"

namespace ipf {
namespace {

// Minus the log of the relative error that is allowed at each step.
constexpr double kLogAccuracy = 13;
// Past this depth the densities would underflow.
constexpr double kGreatestDepth = 640;
// The cut is too shallow if this share of the posterior lies within so many log units of it.
constexpr double kEdgeShare = 1e-3, kEdgeDepth = 4;
// A finer grid is laid only where the last had weight, so small factors waste few nodes.
constexpr double kMostRefinement = 8, kRefinementMargin = 1.1;
// Refining gains nothing at a jump, and nor at first around a narrow peak with heavy tails.
constexpr int kMostStalls = 2;
// Beside a pole or a kink the error falls more slowly, and the third difference shows those.
constexpr double kSkewWeight = 3;
// A standard normal then fills one group of lanes.
constexpr double kInitialSpacing = 0.42;
// What a node costs to carry over one step, in normal densities.
constexpr double kNodeWork = 12;

}  // namespace

GridFilter::GridFilter(const Chain& chain, const Problem& problem, const GridRule rule,
                       Workers& workers)
    : chain_(chain),
      rule_(rule),
      workers_(workers),
      observe_(problem.runner(chain.observe)),
      shared_states_(chain.state_count),
      next_shared_states_(chain.state_count),
      states_(chain.state_count + 2),
      spare_(chain.state_count + 2) {
  for (const Tape& tape : chain.steps) steps_.push_back(problem.runner(tape));
}

double GridFilter::log_likelihood(const Problem& problem, double& depth) {
  double steps = 0;
  for (const Segment& segment : problem.schedule.segments) steps += segment.step_count;
  for (;; depth *= 2) {
    depth_ = depth;
    work_limit_ = work_ + rule_.most_work * steps;
    const double value = run(problem);
    if (!is_cut_short_) return value;
    if (2 * depth > kGreatestDepth) return kNaN;
  }
}

double GridFilter::run(const Problem& problem) {
  before_ = {{0}, {1}, {0}, 1};
  high_ = std::sqrt(2 * depth_);
  low_ = -high_;
  centre_ = 0;
  least_sd_ = kInitialSpacing;
  log_greatest_ = -kLogTwoPi / 2;
  is_cut_short_ = false;
  const int rows = problem.schedule.row_count();
  terms_.setZero(rows);
  for (Cursor from{0, 0}, to{}; from.row < rows; from = to) {
    // Irrational strides spread the phases of the steps evenly.
    const double turns = rule_.phase +
                         0.6180339887498949 * (problem.schedule.rows_before + from.row) +
                         0.41421356237309515 * from.place;
    const bool is_fixed = from.row + from.place == 0 && !chain_.has_initial_noise;
    double low = low_, high = high_, spacing = least_sd_ / rule_.refinement;
    double last = kInf;
    for (int stalls = 0;;) {
      if (!lay_grid(low, high, spacing, centre_ + spacing * (turns - std::floor(turns)))) {
        return kNaN;
      }
      to = carry(problem, from);
      if (is_fixed || largest_ == -kInf) break;
      const double excess = coarseness(to.row < rows) * rule_.refinement * rule_.refinement;
      stalls += excess > last / 1.2 && last > 2;
      if (excess <= 1 || stalls > kMostStalls) break;
      last = excess;
      int first = 0, end = count_;
      while (!(highest_near(first) > largest_ - depth_)) ++first;
      while (!(highest_near(end - 1) > largest_ - depth_)) --end;
      low = first_node_ + spacing * (first - 1);
      high = first_node_ + spacing * end;
      spacing /= std::min(kMostRefinement, kRefinementMargin * std::sqrt(excess));
    }
    if (largest_ == -kInf) {
      is_cut_short_ = !is_fixed;
      return -kInf;
    }
    const double log_total = weigh();
    if (is_cut_short_ && !is_fixed) return kNaN;
    is_cut_short_ = false;
    terms_[from.row] += log_total + log_greatest_ + std::log(spacing);
    if (to.row == rows) break;
    keep_normals(log_total);
    if (before_.count == 0) return -kInf;
    if (from.row % 64 == 0 || count_ > 4 * kBlockSize) workers_.poll();
  }
  return terms_.sum();
}

// The nodes are whole spacings from `origin`. False if the work would pass its limit.
bool GridFilter::lay_grid(const double low, const double high, const double spacing,
                          const double origin) {
  const double first = std::ceil((low - origin) / spacing),
               count = std::floor((high - origin) / spacing) - first + 1;
  if (!(count >= 1 && work_ + kNodeWork * count < work_limit_ && count < 1e6)) return false;
  count_ = static_cast<int>(count);
  spacing_ = spacing;
  first_node_ = origin + first * spacing;
  const std::size_t room = padded(count_, kBlockSize);
  if (log_prior_.size() < room) {
    for (std::vector<double>* column : {&log_prior_, &log_posterior_, &weight_, &after_.mean,
                                        &after_.precision, &after_.log_scale}) {
      column->resize(room);
    }
  }
  work_ += kernels().log_normal_mixture({before_.mean.data(), before_.precision.data(),
                                         before_.log_scale.data(), before_.count, depth_},
                                        first_node_, spacing, log_prior_.data(), count_);
  return true;
}

// Through the data and the steps without noise, and into the next with noise. Returns that step.
GridFilter::Cursor GridFilter::carry(const Problem& problem, const Cursor from) {
  Cursor to{};
  for (int first = 0; first < count_; first += kBlockSize) {
    to = carry_block(problem, from, first, std::min(kBlockSize, count_ - first));
  }
  std::fill(log_posterior_.begin() + count_, log_posterior_.begin() + padded(count_), -kInf);
  kernels().discard_undefined(log_posterior_.data(), padded(count_));
  largest_ = ConstVectorView(log_posterior_.data(), count_).maxCoeff();
  return to;
}

GridFilter::Cursor GridFilter::carry_block(const Problem& problem, Cursor at, const int first,
                                           const int lanes) {
  const Schedule& schedule = problem.schedule;
  const int width = padded(lanes);
  double* log_posterior = log_posterior_.data() + first;
  std::copy_n(log_prior_.data() + first, width, log_posterior);
  for (int lane = 0; lane < width; ++lane)
    states_[0][lane] = first_node_ + spacing_ * (first + lane);
  for (int i = 1; i < chain_.state_count; ++i) fill_row(states_[i], shared_states_[i], width);
  for (bool is_drawn = at.row + at.place > 0;; is_drawn = false) {
    if (!is_drawn) {
      const Step step = schedule.step_at(at.row, at.place);
      steps_[step.kind].share(problem.step_inputs(step));
      steps_[step.kind].block(states_.data(), states_.data(), spare_.data(), lanes);
      std::swap(states_, spare_);
      work_ += kNodeWork * lanes;
      if (step.kind == kTimeStep && chain_.is_driven) break;
    }
    if (++at.place < schedule.length(at.row)) continue;
    for (int k = schedule.first_record[at.row]; k < schedule.first_record[at.row + 1]; ++k) {
      observe_.share(problem.record_inputs(at.row, k));
      observe_.block(states_.data(), nullptr, density_.data(), lanes);
      add_row(log_posterior, 1, density_.data(), width);
    }
    at = {at.row + 1, 0};
    if (at.row == schedule.row_count()) return at;
  }
  std::copy_n(states_[0], lanes, after_.mean.data() + first);
  std::copy_n(states_[chain_.state_count], lanes, after_.precision.data() + first);
  scale_row(after_.log_scale.data() + first, states_[chain_.state_count + 1], -1, width);
  for (int i = 1; i < chain_.state_count; ++i) next_shared_states_[i] = states_[i][0];
  return at;
}

// A narrow peak may hide beside a node that is above its neighbours. That of a parabola would be at
// most an eighth of the second difference higher.
double GridFilter::highest_near(const int j) const {
  const double here = log_posterior_[j];
  if (j == 0 || j + 1 == count_) return here;
  const double left = here - log_posterior_[j - 1], right = here - log_posterior_[j + 1];
  return left > 0 && right >= 0 && left + right < kInf ? here + (left + right) / 2 : here;
}

// The square of the spacing, over that which would give the accuracy. The next step's density is
// part of the integrand, and a node of slight weight may have a large relative error. Later data
// can favour such a node, so a refinement also reaches further down.
double GridFilter::coarseness(const bool has_next) const {
  double worst = 0;
  for (int j = 1; j + 1 < count_; ++j) {
    const double* near = log_posterior_.data() + j;
    const double digits =
        std::min(highest_near(j) - largest_ + kLogAccuracy * rule_.refinement, kLogAccuracy);
    if (!(digits > 0)) continue;
    double bend = std::fabs(near[-1] - 2 * near[0] + near[1]);
    if (j + 2 < count_)
      bend += kSkewWeight * std::fabs(near[2] - near[-1] - 3 * (near[1] - near[0]));
    if (has_next) {
      const double shift = (after_.mean[j + 1] - after_.mean[j - 1]) * after_.precision[j] / 2;
      const double widening = (after_.log_scale[j + 1] - after_.log_scale[j - 1]) / 2;
      bend += shift * shift + 2 * widening * widening;
    }
    if (bend < kInf) worst = std::max(worst, bend * digits);
  }
  return worst / (2 * kPi * kPi);
}

// Returns the log of the sum of the nodes' weights, and notes whether the cut took any that matter.
double GridFilter::weigh() {
  const WeightSums sums =
      kernels().exponentiate(weight_.data(), log_posterior_.data(), padded(count_));
  double edge = 0;
  for (int j = 0; j < count_; ++j) edge += log_prior_[j] < kEdgeDepth - depth_ ? weight_[j] : 0;
  is_cut_short_ = edge > kEdgeShare * sums.sum;
  return sums.log_scale + std::log(sums.sum);
}

// A node whose step is undefined is lost, as a particle would be. One without noise has a least sd
// of 0, which no grid resolves.
void GridFilter::keep_normals(const double log_total) {
  shared_states_.swap(next_shared_states_);
  before_.count = 0;
  for (std::vector<double>* column : {&before_.mean, &before_.precision, &before_.log_scale}) {
    column->resize(count_);
  }
  double total = 0, sum = 0, greatest_precision = 0, greatest = -kInf;
  for (int j = 0; j < count_; ++j) {
    const double log_weight = log_posterior_[j] - largest_, precision = after_.precision[j];
    if (!(log_weight > -depth_ && std::isfinite(after_.mean[j]) && precision > 0)) continue;
    if (log_weight > -kLogAccuracy) greatest_precision = std::max(greatest_precision, precision);
    if (precision == kInf) continue;
    const int k = before_.count++;
    before_.mean[k] = after_.mean[j];
    before_.precision[k] = precision;
    greatest = std::max(greatest, before_.log_scale[k] = log_weight + after_.log_scale[j]);
    total += weight_[j];
    sum += weight_[j] * after_.mean[j];
  }
  low_ = kInf;
  high_ = -kInf;
  for (int k = 0; k < before_.count; ++k) {
    const double room = (before_.log_scale[k] -= greatest) + depth_;
    if (room <= 0) continue;
    const double radius = std::sqrt(2 * room) / before_.precision[k];
    low_ = std::min(low_, before_.mean[k] - radius);
    high_ = std::max(high_, before_.mean[k] + radius);
  }
  if (greatest_precision == kInf) before_.count = std::max(before_.count, 1);
  centre_ = sum / total;
  least_sd_ = 1 / greatest_precision;
  log_greatest_ = greatest + largest_ - log_total - kLogTwoPi / 2;
}

}  // namespace ipf
