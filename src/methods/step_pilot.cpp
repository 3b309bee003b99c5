#include "methods/step_pilot.h"

#include <array>
#include <map>
#include <numeric>

#include "base/stream.h"

namespace ipf {
namespace {

// The least of 1, 2, 3, 4, 6, 8, 12 and so on that is as many. Gaps then share their lengths of
// step, and with those much of the work.
int round_steps(const double count) {
  const double wanted = std::clamp(count - 1e-9, 1.0, 1e9),
               power = std::exp2(std::ceil(std::log2(wanted)));
  return static_cast<int>(power > 2 && wanted <= 0.75 * power ? 0.75 * power : power);
}

std::vector<int> covariates_in(const Graph& graph, const NodeIds& nodes) {
  std::vector<int> read;
  for (const NodeId id : graph.needed_by(nodes)) {
    const Op kind = graph[id].op;
    if (kind >= Op::covariate && kind <= Op::covariate_after) read.push_back(graph[id].index());
  }
  return read;
}

class StepPilot {
 public:
  StepPilot(const Problem& problem, const double tolerance, Workers& workers)
      : problem_(problem),
        model_(problem.model),
        tolerance_(tolerance),
        workers_(workers),
        draws_(model_.noise_count(kTimeStep) > 0 ? kDraws : 1),
        lanes_(model_.most_noises > 0 ? kLaneGroup : 1),
        cut_(any_depends(model_.equations.graph, model_.steps[kTimeStep].exact.next, only(Op::time))
                 ? kUnevenCut
                 : 0.5),
        runners_(problem.step_runners(false)),
        early_(runners_[kTimeStep]),
        late_(early_),
        observe_(problem.runner(model_.observe)),
        arguments_(problem.runner(model_.arguments)),
        margin_(problem.runner(model_.margin)),
        cloud_(model_.state_count),
        lowest_(model_.carried_count, kInf),
        highest_(model_.carried_count, -kInf) {
    start_ = coarse_ = fine_ = spare_ = cloud_;
    noise_ = first_ = second_ = LaneMatrix(model_.most_noises);
    seen_coarse_ = seen_fine_ = LaneMatrix(model_.arguments.output_count + 1);
    weights_.fill(1);
    const Graph& graph = model_.equations.graph;
    step_reads_ = covariates_in(graph, model_.steps[kTimeStep].exact.next);
    rates_read_ = covariates_in(graph, model_.rates);
    has_steady_rates_ =
        model_.form == StepForm::exponential && !any_depends(graph, model_.rates, only(Op::time));
  }

  ChosenSteps run(const double most_steps) {
    const Schedule& schedule = problem_.schedule;
    for (row_ = 0; row_ < schedule.row_count() && chosen_.count <= most_steps; ++row_) {
      for (int k = schedule.first_segment[row_]; k < schedule.first_segment[row_ + 1]; ++k) {
        const Segment& segment = schedule.segments[k];
        inputs_ = problem_.step_inputs({row_, segment.first_place, k, 0, segment.kind});
        if (segment.step_length > 0) {
          cross(k, std::min(most_steps, chosen_.unresolved.empty() ? kMostSteps : kFewSteps));
          continue;
        }
        stream_.normals(noise_.data(), model_.noise_count(segment.kind), kCloud);
        take_step(runners_[segment.kind], inputs_, noise_, cloud_, kCloud);
      }
      if (draws_ > 1) weigh();
    }
    return chosen_;
  }

 private:
  static constexpr int kCloud = 2 * kLaneGroup, kDraws = 8;
  // In one segment, and there once that has not been enough.
  static constexpr double kMostSteps = 1e6, kFewSteps = 1024;
  // A share of its size that is taken to matter in a state, as its error would if it were observed.
  static constexpr double kResolution = 0.01;
  static constexpr double kNoisyResolution = 0.03;  // of its range
  // Errors in a mean add up over about so many panels, unless noise outweighs them.
  static constexpr double kMemory = 30;
  // Exact data show the tails of a transition, where its errors are so many times as large.
  static constexpr double kTails = 5;
  // Halves could both miss a forcing whose period divides them, and so agree with the whole.
  static constexpr double kUnevenCut = 0.4370160244;

  void take_step(Runner& runner, const Inputs& inputs, const LaneMatrix& noise, LaneMatrix& states,
                 const int lanes) {
    runner.share(inputs);
    runner.block(states.data(), noise.data(), spare_.data(), lanes);
    std::swap(states, spare_);
  }

  bool is_finite(const LaneMatrix& states, const int lane) const {
    for (int i = 0; i < model_.carried_count; ++i) {
      if (!std::isfinite(states[i][lane])) return false;
    }
    return true;
  }

  // With noise the particles follow the data, roughly. Without it they would come down to one.
  void weigh() {
    const Schedule& schedule = problem_.schedule;
    if (!schedule.observed(row_)) return;
    const Inputs inputs = problem_.record_inputs(row_, schedule.first_record[row_]);
    for (const ExactSeries& exact : model_.equations.exact) {
      const Node value = model_.equations.graph[exact.value];
      if (value.op != Op::state || std::isnan(inputs.data[exact.series])) continue;
      std::fill_n(cloud_[value.index()], kCloud, inputs.data[exact.series]);
    }
    double* logs = seen_fine_[0];
    observe_.share(inputs);
    observe_.block(cloud_.data(), nullptr, logs, kCloud);
    std::replace_if(
        logs, logs + kCloud, [](const double x) { return !std::isfinite(x); }, -1e300);
    const double largest = *std::max_element(logs, logs + kCloud);
    for (int lane = 0; lane < kCloud; ++lane)
      weights_[lane] = std::exp(logs[lane] - largest) + 1e-200;
  }

  // Puts some of the cloud in `start_`, with a run of lanes for each. False if all are lost.
  bool pick_ancestors() {
    const int count = draws_ > 1 ? kCloud : lanes_, ancestors = lanes_ / draws_;
    std::array<double, kCloud> sums;
    double total = 0;
    for (int lane = 0; lane < count; ++lane) {
      sums[lane] = total += is_finite(cloud_, lane) ? weights_[lane] : 0;
    }
    weights_.fill(1);
    for (int k = 0, lane = 0; k < ancestors && total > 0; ++k) {
      while (sums[lane] < (k + 0.5) / ancestors * total) ++lane;
      for (int i = 0; i < model_.carried_count; ++i) {
        const double value = cloud_[i][lane];
        std::fill_n(start_[i] + k * draws_, draws_, value);
        lowest_[i] = std::min(lowest_[i], value);
        highest_[i] = std::max(highest_[i], value);
      }
    }
    return total > 0;
  }

  Inputs inputs_for(const double time, const double length) {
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
  void take_both(const double start, const double length, const int count) {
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
      take_step(runners_[kTimeStep], inputs_for(time, length), noise_, coarse_, lanes_);
      take_step(early_, inputs_for(time, cut_ * length), first_, fine_, lanes);
      take_step(late_, inputs_for(time + cut_ * length, (1 - cut_) * length), second_, fine_,
                lanes);
      workers_.poll();
    }
  }

  // Twice the divergence between the laws of one quantity in one ancestor's two runs, by its first
  // three moments. Differences within its `resolution`, a variance, are hard to see.
  double divergence(const double* coarse, const double* fine, const double resolution) const {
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
  double divergence(const int lane, const double share, const bool is_seen) const {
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
      const double sd = kResolution * (std::min(range, size) + 1e-6 * largest) + least;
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

  // The coarse run's error, in tolerances. A few wild draws of a constant have no say. Nor have a
  // few lost particles, if the steps are `short`, since the equations may lose them too.
  double error(const double share, const bool is_short) {
    const bool is_seen = problem_.schedule.observed(row_);
    if (is_seen) {
      arguments_.share(problem_.record_inputs(row_, problem_.schedule.first_record[row_]));
      arguments_.block(coarse_.data(), nullptr, seen_coarse_.data(), lanes_);
      arguments_.block(fine_.data(), nullptr, seen_fine_.data(), draws_ > 1 ? kCloud : lanes_);
    }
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
    return 4.0 / 3 * std::sqrt(mean) / tolerance_ *
           (is_seen && !model_.equations.exact.empty() ? kTails : 1);
  }

  void add(const int segment, const double start, const double length, const int count) {
    chosen_.panels.push_back({segment, count, start, length / count});
    chosen_.count += count;
  }

  // Noise needs time to spread, so its panels are long. Without any they follow each transient.
  void cross(const int index, const double most_steps) {
    const Segment& segment = problem_.schedule.segments[index];
    const double whole = segment.step_count * segment.step_length, before = chosen_.count;
    const double order = draws_ > 1 ? 2 : 3, longest = !model_.blocks.empty() ? kFewSteps
                                                       : draws_ > 1           ? 128
                                                                              : 2;
    const auto is_level = [&](const int i) {
      return inputs_(Op::covariate_after, i) == inputs_(Op::covariate, i);
    };
    mean_only_ = has_steady_rates_ && std::all_of(rates_read_.begin(), rates_read_.end(), is_level);
    if (model_.is_exact && std::all_of(step_reads_.begin(), step_reads_.end(), is_level)) {
      if (pick_ancestors()) take_both(segment.start, whole, 1);
      std::swap(cloud_, fine_);
      return add(index, segment.start, whole, segment.step_count);
    }
    for (double done = 0; done < whole;) {
      const double start = segment.start + done, rest = whole - done;
      const auto fewest = [&](const double length) {
        return static_cast<int>(std::ceil(length / segment.step_length - 1e-9));
      };
      if (!pick_ancestors()) return add(index, start, rest, std::max(fewest(rest), 1));
      for (bool is_accepted = false; !is_accepted;) {
        if (step_ < 1e-14 * whole || chosen_.count - before > most_steps) {
          chosen_.unresolved.push_back(row_);
          take_both(start, 2 * rest / kFewSteps, kFewSteps / 2);
          std::swap(cloud_, fine_);
          step_ = kInf;
          return add(index, start, rest, std::max<int>(kFewSteps, fewest(rest)));
        }
        const double panels = std::max(std::ceil(rest / (longest * step_)), 1.0),
                     length = rest / panels;
        const int count = std::max(round_steps(length / step_ / 2), (fewest(length) + 1) / 2);
        take_both(start, length / count, count);
        margin_.share(inputs_for(start, length / count));
        const double factor =
            std::pow(error(length / whole, 64 * length < count * whole), 1 / order);
        step_ = factor < 1e-3 ? kInf : 0.9 * length / count / std::clamp(factor, 0.5, 8.0);
        is_accepted = factor < (draws_ > 1 ? 2.4 : 2);
        if (!is_accepted) continue;
        // Without noise the steps are the pilot's own, or a sharp turn could slip out of its short
        // ones.
        const double times = draws_ > 1 ? std::max(factor, 0.5) : factor < 1e-3 ? 1 : 2;
        if (draws_ == 1 && times * count == 2 && cut_ != 0.5 && fewest(length) == 1) {
          add(index, start, cut_ * length, 1);
          add(index, start + cut_ * length, (1 - cut_) * length, 1);
        } else {
          add(index, start, length, std::max(round_steps(times * count), fewest(length)));
        }
        done = panels == 1 ? whole : done + length;
      }
      std::swap(cloud_, fine_);
    }
  }

  const Problem& problem_;
  const Model& model_;
  const double tolerance_;
  Workers& workers_;
  const int draws_, lanes_;  // for each ancestor, and in all
  const double cut_;         // the share of a step at which the finer run cuts it
  std::vector<Runner> runners_;
  Runner early_, late_, observe_, arguments_, margin_;
  Stream stream_{0, Purpose::pilot, 0};
  LaneMatrix cloud_, start_, coarse_, fine_, spare_, noise_, first_, second_, seen_coarse_,
      seen_fine_;
  std::array<double, kCloud> weights_;
  std::vector<double> lowest_, highest_;      // that each state has been
  std::vector<int> step_reads_, rates_read_;  // covariates
  // Where the rates of a linear model stay the same, only its mean can be wrong.
  bool has_steady_rates_ = false, mean_only_ = false;
  std::map<double, Matrix> propagators_;
  Inputs inputs_;  // of the segment
  int row_ = 0;
  double step_ = kInf;  // the length that seems right
  ChosenSteps chosen_;
};

// After the last data, noise spreads the paths over all their phases. So where the pilot's few
// suddenly needed short steps, as in a spike, some others need them at every time.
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
  for (auto panel = first; panel != chosen.panels.end(); ++panel) {
    const double length = panel->step_count * panel->step_length;
    const int count = round_steps(length / sudden);
    if (count <= panel->step_count) continue;
    chosen.count += count - panel->step_count;
    *panel = {panel->segment, count, panel->start, length / count};
  }
}

}  // namespace

ChosenSteps choose_steps(const Problem& problem, const double tolerance, const double most_steps,
                         Workers& workers) {
  ChosenSteps chosen = StepPilot(problem, tolerance, workers).run(most_steps);
  if (problem.model.noise_count(kTimeStep) > 0 && chosen.unresolved.empty())
    refine_unobserved(problem.schedule, chosen);
  return chosen;
}

}  // namespace ipf
