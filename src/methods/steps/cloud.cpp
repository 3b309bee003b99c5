#include "methods/steps/cloud.h"

namespace ipf {

PilotCloud::PilotCloud(const Problem& problem)
    : states(problem.model.state_count),
      problem_(problem),
      model_(problem.model),
      runners_(problem.step_runners()),
      observe_(problem.runner(model_.observe)),
      misfit_(problem.runner(model_.misfit)),
      spare_(states),
      noise_(model_.most_noises) {
  weights_.fill(1);
}

void PilotCloud::jump(const StepKind kind, const Inputs& inputs, Stream& stream) {
  stream.normals(noise_.data(), model_.noise_count(kind), kSize);
  runners_[kind].share(inputs);
  runners_[kind].block(states.data(), noise_.data(), spare_.data(), kSize);
  std::swap(states, spare_);
}

bool PilotCloud::is_finite(const int lane) const {
  for (int i = 0; i < model_.carried_count; ++i) {
    if (!std::isfinite(states[i][lane])) return false;
  }
  return true;
}

void PilotCloud::weigh(const int row) {
  const Schedule& schedule = problem_.schedule;
  if (!schedule.observed(row)) return;
  const Inputs inputs = problem_.record_inputs(row, schedule.first_record[row]);
  for (const ExactSeries& exact : model_.equations.exact) {
    const Node value = model_.equations.graph[exact.value];
    if (value.op != Op::state || std::isnan(inputs.data[exact.series])) continue;
    std::fill_n(states[value.index()], kSize, inputs.data[exact.series]);
  }
  double* logs = spare_[0];
  observe_.share(inputs);
  observe_.block(states.data(), nullptr, logs, kSize);
  std::replace_if(
      logs, logs + kSize, [](const double x) { return !std::isfinite(x); }, -1e300);
  const double largest = *std::max_element(logs, logs + kSize);
  for (int lane = 0; lane < kSize; ++lane) weights_[lane] = std::exp(logs[lane] - largest) + 1e-200;
}

double PilotCloud::distance(const int row) {
  misfit_.share(problem_.record_inputs(row, problem_.schedule.first_record[row]));
  misfit_.block(states.data(), nullptr, misfits_.data(), kSize);
  double count = 0, sum = 0, squares = 0;
  for (int lane = 0; lane < kSize; ++lane) {
    const double deviance = misfits_[0][lane];
    if (!(deviance >= 0 && deviance < kInf)) continue;
    ++count;
    sum += std::sqrt(deviance);
    squares += deviance;
  }
  const double mean = sum / count;
  const double distance = mean / std::sqrt((1 + squares / count - mean * mean) * misfits_[1][0]);
  return std::isfinite(distance) ? distance : 0;
}

std::vector<int> PilotCloud::pick(const int count, const int among) {
  std::array<double, kSize> sums;
  double total = 0;
  for (int lane = 0; lane < among; ++lane)
    sums[lane] = total += is_finite(lane) ? weights_[lane] : 0;
  weights_.fill(1);
  std::vector<int> picks;
  for (int k = 0, lane = 0; k < count && total > 0; ++k) {
    while (sums[lane] < (k + 0.5) / count * total) ++lane;
    picks.push_back(lane);
  }
  return picks;
}

}  // namespace ipf
