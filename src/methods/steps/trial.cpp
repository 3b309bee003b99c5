#include "methods/steps/trial.h"

#include <numeric>

namespace ipf {
namespace {

constexpr int kCloud = PilotCloud::kSize, kDraws = 8;
// A share of its size that is taken to matter in a state, as its error would if it were observed.
constexpr double kResolution = 0.01;
constexpr double kNoisyResolution = 0.03;  // of its range
// Far below any unit in use. A state that rises from 0 need not be followed up from underflow.
constexpr double kNothing = 1e-30;
// Errors in a mean add up over about so many panels, unless noise outweighs them.
constexpr double kMemory = 30;
// Exact data show the tails of a transition, where its errors are so many times as large.
constexpr double kTails = 5;
// Halves could both miss a forcing whose period divides them, and so agree with the whole.
constexpr double kUnevenCut = 0.4370160244;

}  // namespace

StepTrial::StepTrial(const Problem& problem, Stream& stream, Workers& workers)
    : problem_(problem),
      model_(problem.model),
      stream_(stream),
      workers_(workers),
      draws_(model_.noise_count(kTimeStep) > 0 ? kDraws : 1),
      lanes_(model_.most_noises > 0 ? kLaneGroup : 1),
      cut_(any_depends(model_.equations.graph, model_.steps[kTimeStep].next, only(Op::time))
               ? kUnevenCut
               : 0.5),
      whole_(problem.runner(model_.steps[kTimeStep].tape)),
      early_(whole_),
      late_(whole_),
      arguments_(problem.runner(model_.arguments)),
      margin_(problem.runner(model_.margin)),
      lowest_(model_.carried_count, kInf),
      highest_(model_.carried_count, -kInf) {
  start_ = coarse_ = fine_ = spare_ = LaneMatrix(model_.state_count);
  noise_ = first_ = second_ = LaneMatrix(model_.most_noises);
  seen_coarse_ = seen_fine_ = LaneMatrix(model_.arguments.output_count + 1);
}

void StepTrial::enter(const int row, const Inputs& inputs, const bool mean_only) {
  row_ = row;
  inputs_ = inputs;
  mean_only_ = mean_only;
}

// Each ancestor gets a run of lanes.
bool StepTrial::start_from(PilotCloud& cloud) {
  const std::vector<int> picks = cloud.pick(lanes_ / draws_, is_noisy() ? kCloud : lanes_);
  for (std::size_t k = 0; k < picks.size(); ++k) {
    for (int i = 0; i < model_.carried_count; ++i) {
      const double value = cloud.states[i][picks[k]];
      std::fill_n(start_[i] + k * draws_, draws_, value);
      lowest_[i] = std::min(lowest_[i], value);
      highest_[i] = std::max(highest_[i], value);
    }
  }
  return !picks.empty();
}

void StepTrial::take_step(Runner& runner, const Inputs& inputs, const LaneMatrix& noise,
                          LaneMatrix& states, const int lanes) {
  runner.share(inputs);
  runner.block(states.data(), noise.data(), spare_.data(), lanes);
  std::swap(states, spare_);
}

Inputs StepTrial::inputs_for(const double time, const double length) {
  Inputs inputs = inputs_;
  inputs.time = time;
  inputs.step_length = length;
  if (model_.blocks.empty()) return inputs;
  const auto [place, added] = propagators_.try_emplace(length);
  if (added) {
    place->second = propagator_table(model_.equations.graph, model_.blocks,
                                     problem_.parameters.params, {length});
  }
  inputs.propagators = place->second.data();
  return inputs;
}

// `fine_` has each lane of `coarse_` twice, a group apart.
void StepTrial::take_both(const double start, const double length, const int count) {
  const int noises = model_.noise_count(kTimeStep), lanes = draws_ > 1 ? kCloud : lanes_;
  for (int i = 0; i < model_.carried_count; ++i) {
    for (double* to : {coarse_[i], fine_[i], fine_[i] + kLaneGroup}) {
      std::copy_n(start_[i], kLaneGroup, to);
    }
  }
  const double early = std::sqrt(cut_), late = std::sqrt(1 - cut_);
  for (int k = 0; k < count; ++k) {
    stream_.normals(first_.data(), noises, kCloud);
    for (int j = 0; j < noises; ++j) {
      for (int lane = 0; mean_only_ && lane < kCloud; lane += 2)
        first_[j][lane + 1] = -first_[j][lane];
      for (int lane = 0; lane < kLaneGroup; ++lane) {
        const double sum = noise_[j][lane] = first_[j][lane], gap = first_[j][lane + kLaneGroup];
        for (const int side : {0, 1}) {
          first_[j][lane + side * kLaneGroup] = early * sum + (1 - 2 * side) * late * gap;
          second_[j][lane + side * kLaneGroup] = late * sum - (1 - 2 * side) * early * gap;
        }
      }
    }
    const double time = start + k * length;
    take_step(whole_, inputs_for(time, length), noise_, coarse_, lanes_);
    take_step(early_, inputs_for(time, cut_ * length), first_, fine_, lanes);
    take_step(late_, inputs_for(time + cut_ * length, (1 - cut_) * length), second_, fine_, lanes);
    workers_.poll();
  }
}

// Twice the divergence between the laws of one quantity in one ancestor's two runs, by its first
// three moments. Differences within its `resolution`, a variance, are hard to see.
double StepTrial::divergence(const double* coarse, const double* fine,
                             const double resolution) const {
  const double* other = draws_ > 1 ? fine + kLaneGroup : fine;
  const double mean = std::accumulate(fine, fine + draws_, 0.0) / draws_;
  double variance = 0;
  for (int k = 0; k < draws_; ++k)
    variance += (fine[k] - mean) * (fine[k] - mean) / std::max(draws_ - 1, 1);
  const double whole = variance + resolution;
  const std::array<double, 3> weights{1 / (variance + resolution / (kMemory * kMemory)),
                                      0.5 / whole, 1 / (6 * whole)};
  std::array<double, 3> sums{};
  std::array<double, kDraws> squares{};
  double total = 0;
  for (int k = 0; k < draws_; ++k) {
    const double a = fine[k] - mean, b = other[k] - mean, c = coarse[k] - mean;
    if (a == c && b == c) continue;
    const auto gap = [&](const auto& f) { return (f(a) + f(b)) / 2 - f(c); };
    const std::array<double, 3> gaps{
        gap([](const double x) { return x; }),
        gap([&](const double x) { return x * x / std::sqrt(whole); }),
        gap([&](const double x) { return x * (x * x - 3 * variance) / whole; })};
    for (int j = 0; j < (draws_ > 1 && !mean_only_ ? 3 : 1); ++j) {
      sums[j] += gaps[j];
      squares[k] += weights[j] * gaps[j] * gaps[j];
    }
  }
  const double alone = std::accumulate(squares.begin(), squares.end(), 0.0);
  if (alone == 0 || std::isnan(alone)) return alone;
  std::sort(squares.begin(), squares.end());
  for (int j = 0; j < 3; ++j) total += weights[j] * sums[j] * sums[j];
  // Each draw's own square is mostly chance, so only a typical one counts.
  const double shared =
      draws_ > 1 && !mean_only_ ? std::max(total - alone, squares[kDraws / 2]) : total;
  return shared / draws_ / std::max(draws_ - 1, 1);
}

// For the ancestor whose lanes begin at `lane`: that of its worst state, or of all that the row
// observes. A state that is near 0 is judged by its `share` of the segment's change in any.
double StepTrial::divergence(const int lane, const double share, const bool is_seen) const {
  double largest = 0, worst = 0, seen = 0;
  for (int i = 0; i < model_.carried_count; ++i) {
    const double before = start_[i][lane];
    largest = std::max(largest, std::fabs(before) + std::fabs(fine_[i][lane] - before) / share);
  }
  for (int i = 0; i < model_.carried_count; ++i) {
    const double after = fine_[i][lane];
    const double range = std::max(highest_[i], after) - std::min(lowest_[i], after);
    const double size = std::max(std::fabs(start_[i][lane]), std::fabs(after));
    // Where noise vanishes at a bound, no step is fine enough on the state's own scale.
    const double least = (draws_ > 1 ? kNoisyResolution : 1e-3 * kResolution) * range;
    const double sd = kResolution * (std::min(range, size) + 1e-6 * largest) + least + kNothing;
    const double own = divergence(coarse_[i] + lane, fine_[i] + lane, sd * sd);
    worst = std::max(worst, std::isnan(own) ? kInf : own);
  }
  const int count = is_seen ? model_.arguments.output_count / 2 : 0;
  for (int k = 0; k < count; ++k) {
    const double information = seen_fine_[count + k][lane];
    const double own = divergence(seen_coarse_[k] + lane, seen_fine_[k] + lane, 1 / information);
    if (information > 0 && std::isfinite(information + own)) seen += own;
  }
  return std::max(worst, seen);
}

// A few wild draws of a constant have no say. Nor have a
// few lost particles, if the steps are `short`, since the equations may lose them too.
double StepTrial::error(const double start, const double length, const double share,
                        const bool is_short) {
  const bool is_seen = problem_.schedule.observed(row_);
  if (is_seen) {
    arguments_.share(problem_.record_inputs(row_, problem_.schedule.first_record[row_]));
    arguments_.block(coarse_.data(), nullptr, seen_coarse_.data(), lanes_);
    arguments_.block(fine_.data(), nullptr, seen_fine_.data(), draws_ > 1 ? kCloud : lanes_);
  }
  margin_.share(inputs_for(start, length));
  margin_.block(start_.data(), nullptr, spare_.data(), lanes_);
  const int ancestors = lanes_ / draws_;
  std::array<double, kLaneGroup> squares;
  int kept = 0;
  for (int k = 0; k < ancestors; ++k) {
    const double square = divergence(k * draws_, share, is_seen);
    if (square < kInf && spare_[0][k * draws_] >= 0) squares[kept++] = square;
  }
  if (kept < (is_short ? (ancestors + 3) / 4 : ancestors)) return kInf;
  const int counted = kept - kept / 16;
  std::nth_element(squares.begin(), squares.begin() + counted - 1, squares.begin() + kept);
  const double mean = std::accumulate(squares.begin(), squares.begin() + counted, 0.0) / counted;
  return 4.0 / 3 * std::sqrt(mean) * (is_seen && !model_.equations.exact.empty() ? kTails : 1);
}

}  // namespace ipf
