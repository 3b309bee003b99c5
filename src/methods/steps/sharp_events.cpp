#include "methods/steps/sharp_events.h"

namespace ipf {
namespace {

constexpr int kScouts = PilotCloud::kSize;
// An event four standard deviations away then befalls one scout or so in each row.
constexpr double kNoiseFactor = 2;
// A scout that needs steps so many times shorter than the pilot's is taken to be running off.
constexpr double kMostShortening = 64;
// The trials vouch for data within so many standard deviations of the forecast. Further out, the
// error grows as the square of the distance, and of the step.
constexpr double kNear = 2, kMostCuts = 8;

}  // namespace

ForcingScan::ForcingScan(const Problem& problem)
    : runner_(problem.runner(problem.model.forcing)),
      states_(problem.model.state_count),
      elapsed_(1),
      values_(problem.model.forcing.output_count),
      lowest_(values_.count(), kInf),
      highest_(values_.count(), -kInf) {}

// A term's time scale is its range over its steepest slope. That must last for two intervals of the
// grid, as a jump is a switch, which the steps already allow for.
double ForcingScan::longest_step(const Inputs& inputs, const double length,
                                 const LaneMatrix& cloud) {
  constexpr int kBlocks = 8, kPoints = kBlocks * (kBlockSize - 2) + 2;
  constexpr double kScalesInStep = 4;
  const int count = static_cast<int>(lowest_.size());
  if (count == 0) return kInf;
  const double spacing = length / kPoints;
  std::vector<double> steepest(count);
  for (std::size_t i = 0; i < states_.count(); ++i)
    std::fill_n(states_[i], kBlockSize, cloud[i][0]);
  runner_.share(inputs);
  for (int block = 0; block < kBlocks; ++block) {
    for (int k = 0; k < kBlockSize; ++k)
      elapsed_[0][k] = (block * (kBlockSize - 2) + k + 0.5) * spacing;
    runner_.block(states_.data(), elapsed_.data(), values_.data(), kBlockSize);
    for (int i = 0; i < count; ++i) {
      const double* f = values_[i];
      for (int k = 1; k + 1 < kBlockSize; ++k) {
        const double before = std::fabs(f[k] - f[k - 1]), after = std::fabs(f[k + 1] - f[k]);
        if (!std::isfinite(before + after)) continue;
        steepest[i] = std::max(steepest[i], std::min(before, after));
        lowest_[i] = std::min(lowest_[i], f[k]);
        highest_[i] = std::max(highest_[i], f[k]);
      }
    }
  }
  double longest = kInf;
  for (int i = 0; i < count; ++i) {
    if (steepest[i] <= 1e-12 * std::fabs(highest_[i])) continue;  // mere rounding
    const double range = std::max(highest_[i] - lowest_[i], steepest[i]);
    longest = std::min(longest, kScalesInStep * spacing * range / steepest[i]);
  }
  return longest;
}

Scouts::Scouts(const Problem& problem, const double tolerance, Workers& workers)
    : model_(problem.model),
      schedule_(problem.schedule),
      tolerance_(tolerance),
      workers_(workers),
      cloud_(problem),
      whole_(problem.runner(model_.steps[kTimeStep].tape)),
      half_(whole_),
      lowest_(model_.carried_count, kInf),
      highest_(model_.carried_count, -kInf) {
  coarse_ = middle_ = fine_ = cloud_.states;
  noise_ = no_noise_ = LaneMatrix(model_.most_noises);
  shortest_.fill(kInf);
}

void Scouts::widen_ranges(const LaneMatrix& states) {
  for (int i = 0; i < model_.carried_count; ++i) {
    for (int lane = 0; lane < kScouts; ++lane) {
      if (!std::isfinite(states[i][lane])) continue;
      lowest_[i] = std::min(lowest_[i], states[i][lane]);
      highest_[i] = std::max(highest_[i], states[i][lane]);
    }
  }
}

// Compares one step without noise with its two halves, on the scale of each state's range.
Scouts::Flags Scouts::find_far_off(const Inputs& inputs) {
  whole_.share(inputs);
  whole_.block(cloud_.states.data(), no_noise_.data(), coarse_.data(), kScouts);
  Inputs half = inputs;
  half.step_length /= 2;
  half_.share(half);
  half_.block(cloud_.states.data(), no_noise_.data(), middle_.data(), kScouts);
  half.time += half.step_length;
  half_.share(half);
  half_.block(middle_.data(), no_noise_.data(), fine_.data(), kScouts);
  double widest = 0;
  for (int i = 0; i < model_.carried_count; ++i)
    widest = std::max(widest, highest_[i] - lowest_[i]);
  Flags is_off{};
  for (int i = 0; i < model_.carried_count; ++i) {
    const double allowed = 2 * tolerance_ * (highest_[i] - lowest_[i] + 1e-6 * widest);
    for (int lane = 0; lane < kScouts; ++lane)
      is_off[lane] |= std::fabs(coarse_[i][lane] - fine_[i][lane]) > allowed;
  }
  return is_off;
}

void Scouts::cross(const Panel& panel, Inputs inputs, const LaneMatrix& typical) {
  const int noises = model_.noise_count(kTimeStep);
  widen_ranges(typical);
  widen_ranges(cloud_.states);
  double share = 1;  // of the panel's step. It is a power of 2, so sums are exact
  for (double done = 0; done < panel.step_count;) {
    workers_.poll();
    inputs.time = panel.start + done * panel.step_length;
    inputs.step_length = share * panel.step_length;
    const Flags is_off = find_far_off(inputs);
    const bool can_shorten = share * kMostShortening > 1;
    for (int lane = 0; lane < kScouts; ++lane) {
      if (!is_off[lane]) continue;
      shortest_[lane] = std::min(shortest_[lane], inputs.step_length / 2);
      for (int i = 0; !can_shorten && i < model_.carried_count; ++i) cloud_.states[i][lane] = kNaN;
    }
    if (can_shorten && std::count(is_off.begin(), is_off.end(), true) > 0) {
      share /= 2;
      continue;
    }
    stream_.normals(noise_.data(), noises, kScouts);
    for (int j = 0; j < noises; ++j) {
      for (int lane = 0; lane < kScouts; ++lane) noise_[j][lane] *= kNoiseFactor * std::sqrt(cuts_);
    }
    whole_.block(cloud_.states.data(), noise_.data(), fine_.data(), kScouts);
    std::swap(cloud_.states, fine_);
    done += share;
    if (share < 1 && std::fmod(done, 2 * share) == 0) share *= 2;
  }
}

Scouts::Need Scouts::end_row(const int row, PilotCloud& pilot) {
  cloud_.weigh(row);
  const std::vector<int> picks = cloud_.pick(kScouts, kScouts);
  double shortest = kInf;
  for (std::size_t k = 0; k < picks.size(); ++k) {
    shortest = std::min(shortest, shortest_[picks[k]]);
    for (int i = 0; i < model_.carried_count; ++i) fine_[i][k] = cloud_.states[i][picks[k]];
  }
  if (!picks.empty()) std::swap(cloud_.states, fine_);
  shortest_.fill(kInf);
  if (!schedule_.observed(row)) return {shortest, 1};
  // Where data are usually far off, the parameters are, and the error is slight beside the misfit.
  const double distance = pilot.distance(row), tail = std::max(distance / kNear, 1.0);
  cuts_ = std::clamp(std::round(tail / std::exp(log_tails_ / rows_)), 1.0, kMostCuts);
  log_tails_ += std::log(tail);
  ++rows_;
  if (cuts_ > 1 && !picks.empty() && cloud_.distance(row) < distance) {
    pilot.states = cloud_.states;
    pilot.weigh(row);
  }
  return {shortest, cuts_};
}

void refine_unobserved(const Schedule& schedule, ChosenSteps& chosen) {
  // A ratio to the longest step since the last event. Chance gives less.
  constexpr double kSuddenRatio = 3.5;
  int row = schedule.row_count();
  while (row > 0 && !schedule.observed(row - 1)) --row;
  const auto first = std::partition_point(
      chosen.panels.begin(), chosen.panels.end(),
      [&](const Panel& panel) { return panel.segment < schedule.first_segment[row]; });
  double longest = 0, sudden = kInf;
  for (auto panel = first; panel != chosen.panels.end(); ++panel) {
    const bool follows_event = panel != first && panel->segment > panel[-1].segment + 1;
    longest = std::max(follows_event ? 0 : longest, panel->step_length);
    if (panel->step_length < longest / kSuddenRatio && panel->step_count > 1)
      sudden = std::min(sudden, panel->step_length);
  }
  for (auto panel = first; panel != chosen.panels.end(); ++panel) chosen.shorten(*panel, sudden);
}

}  // namespace ipf
