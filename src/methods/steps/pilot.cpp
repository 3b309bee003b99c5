#include "methods/steps/pilot.h"

#include "methods/steps/sharp_events.h"
#include "methods/steps/trial.h"

namespace ipf {
namespace {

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
        cloud_(problem),
        trial_(problem, stream_, workers),
        forcing_(problem) {
    // A linear model is no sharper in its tails.
    if (trial_.is_noisy() && model_.equations.is_smooth && model_.form != StepForm::exponential)
      scouts_.emplace(problem, tolerance, workers);
    const Graph& graph = model_.equations.graph;
    step_reads_ = covariates_in(graph, model_.steps[kTimeStep].next);
    rates_read_ = covariates_in(graph, model_.rates);
    has_steady_rates_ =
        model_.form == StepForm::exponential && !any_depends(graph, model_.rates, only(Op::time));
  }

  ChosenSteps run(const double most_steps, const std::function<void(int row)>& report) {
    const Schedule& schedule = problem_.schedule;
    for (row_ = 0; row_ < schedule.row_count() && chosen_.count <= most_steps; ++row_) {
      report(row_);
      const std::size_t first = chosen_.panels.size();
      for (int k = schedule.first_segment[row_]; k < schedule.first_segment[row_ + 1]; ++k) {
        const Segment& segment = schedule.segments[k];
        inputs_ = problem_.step_inputs({row_, segment.first_place, k, 0, segment.kind});
        if (segment.step_length == 0) {
          cloud_.jump(segment.kind, inputs_, stream_);
          if (scouts_) scouts_->jump(segment.kind, inputs_);
          continue;
        }
        std::size_t next = chosen_.panels.size();
        cross(k, std::min(most_steps, chosen_.unresolved.empty() ? kMostSteps : kFewSteps));
        if (!chosen_.unresolved.empty()) scouts_.reset();
        while (scouts_ && next < chosen_.panels.size())
          scouts_->cross(chosen_.panels[next++], inputs_, cloud_.states);
      }
      // Without noise, the weights would leave one particle.
      if (trial_.is_noisy()) cloud_.weigh(row_);
      if (!scouts_) continue;
      const Scouts::Need need = scouts_->end_row(row_, cloud_);
      for (std::size_t k = first; k < chosen_.panels.size(); ++k) {
        Panel& panel = chosen_.panels[k];
        const double cut = need.cuts > 1 ? panel.step_length / need.cuts : kInf;
        chosen_.shorten(panel, std::min(need.shortest, cut));
      }
    }
    return chosen_;
  }

 private:
  // In one segment, and there once that has not been enough.
  static constexpr double kMostSteps = 1e6, kFewSteps = 1024;

  void add(const int segment, const double start, const double length, const int count) {
    chosen_.panels.push_back({segment, count, start, length / count});
    chosen_.count += count;
  }

  // Noise needs time to spread, so its panels are long. Without any they follow each transient.
  void cross(const int index, const double most_steps) {
    const Segment& segment = problem_.schedule.segments[index];
    const double whole = segment.step_count * segment.step_length, before = chosen_.count;
    const double order = trial_.is_noisy() ? 2 : 3, longest = !model_.blocks.empty() ? kFewSteps
                                                              : trial_.is_noisy()    ? 128
                                                                                     : 2;
    const auto is_level = [&](const int i) {
      return inputs_(Op::covariate_after, i) == inputs_(Op::covariate, i);
    };
    trial_.enter(
        row_, inputs_,
        has_steady_rates_ && std::all_of(rates_read_.begin(), rates_read_.end(), is_level));
    if (model_.is_exact && std::all_of(step_reads_.begin(), step_reads_.end(), is_level)) {
      if (trial_.start_from(cloud_)) trial_.take_both(segment.start, whole, 1);
      trial_.accept(cloud_);
      return add(index, segment.start, whole, segment.step_count);
    }
    const double limit =
        std::min(segment.step_length, forcing_.longest_step(inputs_, whole, cloud_.states));
    for (double done = 0; done < whole;) {
      const double start = segment.start + done, rest = whole - done;
      const auto fewest = [&](const double length) {
        return static_cast<int>(std::ceil(length / limit - 1e-9));
      };
      if (!trial_.start_from(cloud_)) return add(index, start, rest, std::max(fewest(rest), 1));
      for (bool is_accepted = false; !is_accepted;) {
        if (step_ < 1e-14 * whole || chosen_.count - before > most_steps) {
          chosen_.unresolved.push_back(row_);
          trial_.take_both(start, 2 * rest / kFewSteps, kFewSteps / 2);
          trial_.accept(cloud_);
          step_ = kInf;
          return add(index, start, rest, std::max<int>(kFewSteps, fewest(rest)));
        }
        const double panels = std::max(std::ceil(rest / (longest * step_)), 1.0),
                     length = rest / panels;
        const int count = std::max(round_steps(length / step_ / 2), (fewest(length) + 1) / 2);
        trial_.take_both(start, length / count, count);
        const double error =
            trial_.error(start, length / count, length / whole, 64 * length < count * whole);
        const double factor = std::pow(error / tolerance_, 1 / order);
        step_ = factor < 1e-3 ? kInf : 0.9 * length / count / std::clamp(factor, 0.5, 8.0);
        is_accepted = factor < (trial_.is_noisy() ? 2.4 : 2);
        if (!is_accepted) continue;
        // Without noise the steps are the pilot's own, or a sharp turn could slip out of its short
        // ones.
        const double times = trial_.is_noisy() ? std::max(factor, 0.5) : factor < 1e-3 ? 1 : 2;
        if (!trial_.is_noisy() && times * count == 2 && trial_.cut() != 0.5 &&
            fewest(length) == 1) {
          add(index, start, trial_.cut() * length, 1);
          add(index, start + trial_.cut() * length, (1 - trial_.cut()) * length, 1);
        } else {
          add(index, start, length, std::max(round_steps(times * count), fewest(length)));
        }
        done = panels == 1 ? whole : done + length;
      }
      trial_.accept(cloud_);
    }
  }

  const Problem& problem_;
  const Model& model_;
  const double tolerance_;
  Stream stream_{0, Purpose::pilot, 0};
  PilotCloud cloud_;
  StepTrial trial_;
  ForcingScan forcing_;
  std::optional<Scouts> scouts_;
  std::vector<int> step_reads_, rates_read_;  // covariates
  // Where the rates of a linear model stay the same, only its mean can be wrong.
  bool has_steady_rates_ = false;
  Inputs inputs_;  // of the segment
  int row_ = 0;
  double step_ = kInf;  // the length that seems right
  ChosenSteps chosen_;
};

}  // namespace

ChosenSteps choose_steps(const Problem& problem, const double tolerance, const double most_steps,
                         Workers& workers, const std::function<void(int row)>& report) {
  ChosenSteps chosen = StepPilot(problem, tolerance, workers).run(most_steps, report);
  if (problem.model.noise_count(kTimeStep) > 0 && chosen.unresolved.empty())
    refine_unobserved(problem.schedule, chosen);
  return chosen;
}

}  // namespace ipf
