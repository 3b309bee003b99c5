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

Stepper::Stepper(const Problem& problem, Workers& workers)
    : problem_(problem),
      workers_(workers),
      step_(problem.step_runners()),
      observe_(problem.runner(problem.model.observe)),
      spare_(problem.model.state_count),
      noise_(problem.model.most_noises),
      density_(1) {}

Runner& Stepper::runner_for(const Step step) {
  inputs_ = problem_.step_inputs(step);
  step_[step.kind].share(inputs_);
  return step_[step.kind];
}

void Stepper::advance(const int row, const Block& block, const TakeStep& take_step,
                      Failures& failures) {
  const int states = problem_.model.state_count, poll_mask = states < 32 ? 63 : 0;
  double *current = block.states, *next = spare_.data();
  for (int place = 0, length = problem_.schedule.length(row); place < length; ++place) {
    const Step step = problem_.schedule.step_at(row, place);
    take_step(step, runner_for(step), current, next);
    if (!kernels().all_finite(next, states, padded(block.lanes))) {
      retire_lost(step, block, current, next, failures);
    }
    std::swap(current, next);
    if ((place & poll_mask) == poll_mask) workers_.poll();
  }
  if (current != block.states) std::copy_n(current, spare_.size(), block.states);
}

void Stepper::draw_step(const Step step, Stream& stream, const int lanes, const double* states,
                        double* next) {
  stream.normals(noise_.data(), problem_.model.noise_count(step.kind), lanes);
  step_[step.kind].block(states, noise_.data(), next, lanes);
}

void Stepper::advance(const int row, const Block& block, Stream& stream, Failures& failures) {
  const auto take_step = [&](const Step step, Runner&, const double* states, double* next) {
    draw_step(step, stream, block.lanes, states, next);
  };
  advance(row, block, std::cref(take_step), failures);
}

// A lost particle takes the states of a sound neighbour, so that it is not found again.
void Stepper::retire_lost(const Step step, const Block& block, const double* before, double* after,
                          Failures& failures) const {
  const int states = problem_.model.state_count;
  int sound = 0;
  while (sound < block.lanes && first_beyond(after, states, sound, kInf) >= 0) ++sound;
  for (int lane = 0; lane < padded(block.lanes); ++lane) {
    const int culprit = first_beyond(after, states, lane, kInf);
    if (culprit < 0) continue;
    if (block.log_weight[lane] > -kInf) {
      const bool blew_up =
          step.kind != kInitialStep && (std::isinf(row(after, culprit)[lane]) ||
                                        first_beyond(before, states, lane, kRunaway) >= 0);
      failures.add({1, blew_up ? Failures::Cause::blow_up : Failures::Cause::domain, culprit,
                    step.kind, inputs_.time});
      if (failures.count == 1 && !blew_up && step.kind != kInitialStep && step.kind != kEventStep) {
        blame_increment(before, lane, failures);
      }
      block.log_weight[lane] = -kInf;
    }
    for (int state = 0; state < states; ++state) {
      row(after, state)[lane] =
          sound < block.lanes ? row(after, state)[sound] : row(before, state)[lane];
    }
  }
}

std::vector<double> Stepper::evaluate_lane(const NodeIds& nodes, const double* states,
                                           const int lane) const {
  const Model& model = problem_.model;
  std::vector<double> state(model.state_count), noise(model.most_noises), values(nodes.size());
  for (int i = 0; i < model.state_count; ++i) state[i] = row(states, i)[lane];
  for (int j = 0; j < model.most_noises; ++j) noise[j] = noise_[j][lane];
  const Tape tape(model.equations.graph, nodes);
  Runner runner = problem_.runner(tape);
  runner.share(inputs_);
  runner.point(state.data(), noise.data(), values.data());
  return values;
}

// Each increment stands after those that it reads, so the first without a value is at fault.
void Stepper::blame_increment(const double* states, const int lane, Failures& failures) const {
  const std::vector<Increment>& increments = problem_.model.equations.increments;
  for (int k = 0; k < static_cast<int>(increments.size()); ++k) {
    if (!std::isnan(evaluate_lane({increments[k].value}, states, lane).front())) continue;
    failures = {1,
                Failures::Cause::increment,
                k,
                failures.step_kind,
                inputs_.time,
                evaluate_lane(increments[k].arguments, states, lane)};
    return;
  }
}

void Stepper::observe(const int row, const Block& block, Failures& failures) {
  const int lanes = padded(block.lanes);
  double* density = density_.data();
  for (int record = problem_.schedule.first_record[row];
       record < problem_.schedule.first_record[row + 1]; ++record) {
    inputs_ = problem_.record_inputs(row, record);
    observe_.share(inputs_);
    observe_.block(block.states, nullptr, density, lanes);
    if (!kernels().all_finite(density, 1, lanes)) {
      for (int lane = 0; lane < lanes; ++lane) {
        if (is_usable(density[lane])) continue;
        density[lane] = -kInf;
        if (block.log_weight[lane] == -kInf || failures.count++ > 0) continue;
        const int runaway = first_beyond(block.states, problem_.model.state_count, lane, kRunaway);
        failures = runaway >= 0 ? Failures{1, Failures::Cause::blow_up, runaway}
                                : Failures{1, Failures::Cause::observation,
                                           undefined_observation(block, lane)};
        failures.time = inputs_.time;
      }
    }
    add_row(block.log_weight, 1, density, lanes);
  }
}

int Stepper::undefined_observation(const Block& block, const int lane) const {
  const std::vector<double> terms =
      evaluate_lane(problem_.model.equations.log_densities, block.states, lane);
  const auto found = std::find_if_not(terms.begin(), terms.end(), is_usable);
  return found == terms.end() ? 0 : static_cast<int>(found - terms.begin());
}

double stepping_cost(const Problem& problem, const int row) {
  constexpr double kCostOfNormals = 5;
  const Model& model = problem.model;
  const double each = static_cast<double>(model.steps[kTimeStep].tape.code.size()) +
                      kCostOfNormals * model.most_noises;
  return problem.schedule.length(row) * each + static_cast<double>(model.observe.code.size()) + 10;
}

}  // namespace ipf
