#include "smc/stepper.h"

#include <cmath>
#include <utility>

namespace ipf {
namespace {

// Beyond this a state has run away, and whatever fails next is a symptom of that.
constexpr double kRunaway = 1e30;

// The first state of a lane whose size is not below `bound`, or -1.
int first_beyond(const double* states, const int count, const int lane, const double bound) {
  for (int state = 0; state < count; ++state) {
    if (!(std::fabs(row(states, state)[lane]) < bound)) return state;
  }
  return -1;
}

bool is_usable(const double log_density) { return log_density < kInf; }

}  // namespace

Stepper::Stepper(const Model& model, const Schedule& schedule, Workers& workers)
    : model_(model),
      schedule_(schedule),
      workers_(workers),
      shared_(schedule.shared_count()),
      step_{Runner(model.step[kInitialStep]), Runner(model.step[kEulerStep])},
      observe_(model.observe),
      spare_(model.state_count),
      noise_(model.most_noises),
      density_(1) {}

Runner& Stepper::runner_for(const Step step) {
  schedule_.share_step(step, shared_.data());
  step_[step.kind()].share(shared_.data());
  return step_[step.kind()];
}

void Stepper::advance(const int row, const Block& block, const TakeStep& take_step,
                      Failures& failures) {
  const int states = model_.state_count, poll_mask = states < 32 ? 63 : 0;
  double *current = block.states, *next = spare_.data();
  for (Step step = schedule_.first_step(row); step.index < schedule_.step_counts[row];
       ++step.index) {
    take_step(step, runner_for(step), current, next);
    if (!kernels().all_finite(next, states, padded(block.lanes))) {
      retire_lost(step, block, current, next, failures);
    }
    std::swap(current, next);
    if ((step.index & poll_mask) == poll_mask) workers_.poll();
  }
  if (current != block.states) std::copy_n(current, spare_.size(), block.states);
}

void Stepper::advance(const int row, const Block& block, Stream& stream, Failures& failures) {
  const auto take_step = [&](const Step step, Runner& runner, const double* states, double* next) {
    stream.normals(noise_.data(), model_.noise_count(step.kind()), block.lanes);
    runner.block(states, noise_.data(), next, block.lanes);
  };
  advance(row, block, std::cref(take_step), failures);
}

// A lost particle takes the states of a sound neighbour, so that it is not found again.
void Stepper::retire_lost(const Step step, const Block& block, const double* before, double* after,
                          Failures& failures) const {
  const int states = model_.state_count;
  int sound = 0;
  while (sound < block.lanes && first_beyond(after, states, sound, kInf) >= 0) ++sound;
  for (int lane = 0; lane < padded(block.lanes); ++lane) {
    const int culprit = first_beyond(after, states, lane, kInf);
    if (culprit < 0) continue;
    if (block.log_weight[lane] > -kInf) {
      const bool blew_up =
          step.kind() == kEulerStep && (std::isinf(row(after, culprit)[lane]) ||
                                        first_beyond(before, states, lane, kRunaway) >= 0);
      failures.add({1, blew_up ? Failures::Cause::blow_up : Failures::Cause::domain, culprit,
                    step.kind() == kInitialStep, shared_[kTime]});
      block.log_weight[lane] = -kInf;
    }
    for (int state = 0; state < states; ++state) {
      row(after, state)[lane] =
          sound < block.lanes ? row(after, state)[sound] : row(before, state)[lane];
    }
  }
}

void Stepper::observe(const int row, const Block& block, Failures& failures) {
  const int lanes = padded(block.lanes);
  double* density = density_.data();
  for (int record = schedule_.first_record[row]; record < schedule_.first_record[row + 1];
       ++record) {
    schedule_.share_record(row, record, shared_.data());
    observe_.share(shared_.data());
    observe_.block(block.states, nullptr, density, lanes);
    if (!kernels().all_finite(density, 1, lanes)) {
      for (int lane = 0; lane < lanes; ++lane) {
        if (is_usable(density[lane])) continue;
        density[lane] = -kInf;
        if (block.log_weight[lane] == -kInf || failures.count++ > 0) continue;
        const int runaway = first_beyond(block.states, model_.state_count, lane, kRunaway);
        failures = runaway >= 0 ? Failures{1, Failures::Cause::blow_up, runaway}
                                : Failures{1, Failures::Cause::observation,
                                           undefined_observation(block, lane)};
        failures.time = shared_[kTime];
      }
    }
    add_row(block.log_weight, 1, density, lanes);
  }
}

int Stepper::undefined_observation(const Block& block, const int lane) const {
  const Tape tape(model_.equations.graph, model_.equations.log_densities);
  std::vector<double> state(model_.state_count), terms(tape.output_count);
  for (int i = 0; i < model_.state_count; ++i) state[i] = row(block.states, i)[lane];
  Runner runner(tape);
  runner.share(shared_.data());
  runner.point(state.data(), nullptr, terms.data());
  const auto found = std::find_if_not(terms.begin(), terms.end(), is_usable);
  return found == terms.end() ? 0 : static_cast<int>(found - terms.begin());
}

double stepping_cost(const Model& model, const Schedule& schedule, const int row) {
  constexpr double kCostOfNormals = 5;
  const double each =
      static_cast<double>(model.step[kEulerStep].code.size()) + kCostOfNormals * model.most_noises;
  return schedule.length(row) * each + static_cast<double>(model.observe.code.size()) + 10;
}

}  // namespace ipf
