#include "proposals/sparse/steered_step.h"

#include <algorithm>
#include <numeric>

#include "base/order.h"

namespace ipf {
namespace {

// The instructions of both runs of the tape, with the draws between them. Each is a task that makes
// one value, and an operand in the scratch bank is the number of the task that made it.
class Tasks {
 public:
  Tasks(const Transition& step, const StepPatterns& patterns)
      : patterns_(patterns),
        noises_(step.noise_count),
        in_scratch_(step.tape.scratch_count),
        in_output_(step.tape.output_count) {
    const auto extra = static_cast<int>(step.tape.shared_start.size());
    append(step.tape.code, [&](const int j) { return Operand{kShared, extra + j}; });
    first_deviation_ = size();
    for (int i = 0; i < step.tape.output_count; ++i) {
      tasks_.push_back(
          {Op::sub, {}, {kScratch, in_output_[i]}, {kShared, extra + noises_ + i}, {}});
    }
    first_draw_ = size();
    tasks_.resize(size() + noises_);
    append(step.tape.code_again(), [&](const int j) { return Operand{kScratch, draw(j)}; });
  }

  int size() const { return static_cast<int>(tasks_.size()); }
  const Instruction& operator[](const int task) const { return tasks_[task]; }
  int deviation(const int state) const { return first_deviation_ + state; }
  int draw(const int noise) const { return first_draw_ + noise; }
  // Negative unless the task is a draw.
  int noise_of(const int task) const { return task < draw(noises_) ? task - first_draw_ : -1; }
  bool is_output(const int task) const {
    return task >= draw(noises_) && tasks_[task].result.bank == kOutput;
  }

  template <class Visit>
  void for_each_source(const int task, const Visit& visit) const {
    if (const int j = noise_of(task); j >= 0) {
      const Pattern &steering = patterns_.steering, &coupling = patterns_.coupling;
      for (int k = steering.starts[j]; k < steering.starts[j + 1]; ++k)
        visit(deviation(steering.indices[k]));
      for (int k = coupling.starts[j]; k < coupling.starts[j + 1]; ++k)
        visit(draw(coupling.indices[k]));
    }
    for (const Operand operand : {tasks_[task].a, tasks_[task].b, tasks_[task].c}) {
      if (operand.bank == kScratch) visit(operand.index);
    }
  }

  // Each draw is a turn. The first run is as late as it can be, and the second as early.
  std::vector<int> order() const {
    std::vector<int> turns(size(), -1), tasks(size());
    const auto hasten_second_run = [&] {
      for (int task = draw(noises_); task < size(); ++task) {
        for_each_source(task,
                        [&](const int from) { turns[task] = std::max(turns[task], turns[from]); });
      }
    };
    std::iota(turns.begin() + first_draw_, turns.begin() + draw(noises_), 0);
    hasten_second_run();
    std::fill_n(turns.begin(), first_draw_, noises_);
    for (int task = size() - 1; task >= 0; --task) {
      if (turns[task] < 0) continue;  // a state without noise, which goes with its sources
      for_each_source(task,
                      [&](const int from) { turns[from] = std::min(turns[from], turns[task]); });
    }
    hasten_second_run();
    std::iota(tasks.begin(), tasks.end(), 0);
    sort_falling(tasks, [&](const int task) { return -turns[task]; });
    return tasks;
  }

 private:
  template <class PlaceNoise>
  void append(const std::vector<Instruction>& code, const PlaceNoise& place_noise) {
    for (Instruction task : code) {
      for (Operand* operand : {&task.a, &task.b, &task.c}) {
        if (operand->bank == kScratch || operand->bank == kOutput)
          *operand = {kScratch, maker(*operand)};
        if (operand->bank == kNoise) *operand = place_noise(operand->index);
      }
      maker(task.result) = size();
      tasks_.push_back(task);
    }
  }

  int& maker(const Operand row) {
    return (row.bank == kOutput ? in_output_ : in_scratch_)[row.index];
  }

  const StepPatterns& patterns_;
  const int noises_;
  std::vector<Instruction> tasks_;
  std::vector<int> in_scratch_, in_output_;  // the last task to write each of the tape's rows
  int first_deviation_ = 0, first_draw_ = 0;
};

}  // namespace

SteeredStep::SteeredStep(const Transition& step, const StepPatterns& patterns)
    : stops(step.noise_count), noise_rows(step.noise_count) {
  const Tasks tasks(step, patterns);
  std::vector<int> uses(tasks.size()), free_rows;
  for (int task = 0; task < tasks.size(); ++task) {
    tasks.for_each_source(task, [&](const int from) { ++uses[from]; });
  }
  std::vector<Operand> places(tasks.size());
  const auto free_if_spent = [&](const int task) {
    if (uses[task] == 0 && places[task].bank == kScratch) free_rows.push_back(places[task].index);
  };
  for (const int task : tasks.order()) {
    if (free_rows.empty()) free_rows.push_back(scratch_count++);
    places[task] = tasks.is_output(task) ? tasks[task].result : Operand{kScratch, free_rows.back()};
    if (places[task].bank == kScratch) free_rows.pop_back();
    if (const int j = tasks.noise_of(task); j >= 0) {
      stops[j] = code.size();
      noise_rows[j] = places[task].index;
    } else {
      Instruction& placed = code.emplace_back(tasks[task]);
      placed.result = places[task];
      for (Operand* operand : {&placed.a, &placed.b, &placed.c}) {
        if (operand->bank == kScratch) *operand = places[operand->index];
      }
    }
    free_if_spent(task);
    tasks.for_each_source(task, [&](const int from) {
      --uses[from];
      free_if_spent(from);
    });
  }
  for (const int i : patterns.steering.indices)
    steering_rows.push_back(places[tasks.deviation(i)].index);
  for (const int j : patterns.coupling.indices) coupling_rows.push_back(noise_rows[j]);
}

}  // namespace ipf
