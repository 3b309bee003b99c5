#include "proposals/plan/proportions.h"

#include <cmath>

namespace ipf {
namespace {

// The Jacobian in the noise of the step that `local` has selected.
Matrix spread_at(const Vector& state, const Vector& noise, Linearisation& local) {
  local.differentiate(state.data(), noise.data());
  Matrix spread = Matrix::Zero(state.size(), noise.size());
  local.in_noise().for_each([&](const int i, const int j, const double b) { spread(i, j) = b; });
  return spread;
}

// The steps before the first that lands on exact data, or whose noise the data narrow sharply.
int gentle_steps(const Problem& problem, const Guide& guide) {
  const int row = guide.path.window.first;
  int count = 0;
  while (count < guide.path.length() && problem.schedule.step_at(row, count).kind != kLandingStep &&
         (guide.feedback(count).lower.diagonal().array() < problem.control.notable_ratio).all()) {
    ++count;
  }
  return count;
}

}  // namespace

// The noise is judged halfway along the path, by what a small rise in each state does to it. The
// state that it moves most, for its size, leads the others.
LogScale choose_log_scale(const Problem& problem, const Guide& guide, Linearisation& local) {
  constexpr double kRise = 1.01;
  const Control& control = problem.control;
  const Path& path = guide.path;
  const int middle = path.length() / 2;
  const Step step = problem.schedule.step_at(path.window.first, middle);
  if (path.length() < control.long_gap || step.kind != kTimeStep ||
      problem.derivatives().steps[kTimeStep].additive_noise()) {
    return {};
  }
  const Vector state = path.states.col(middle), noise = path.noise.col(middle);
  local.select(step);
  const Matrix spread = spread_at(state, noise, local);
  const Vector variances = spread.rowwise().squaredNorm();
  Vector widths = Vector::Zero(state.size());
  for (int i = 0; i < state.size(); ++i) {
    if (path.states.row(i).minCoeff() > 0) widths[i] = variances[i] / (state[i] * state[i]);
  }
  LogScale scale;
  for (int lead = 0; widths.maxCoeff(&lead) * path.length() > control.search_tolerance;) {
    widths[lead] = 0;
    Vector risen = state;
    risen[lead] *= kRise;
    const Vector after = spread_at(risen, noise, local).rowwise().squaredNorm();
    const auto follows = [&](const int i) {
      return after[i] > variances[i] * std::pow(kRise, 2 * control.proportional_power);
    };
    if (!follows(lead)) continue;
    LogScale::State& found = scale.states.emplace_back(LogScale::State{lead, {}});
    for (int i = 0; i < state.size(); ++i) {
      if (i == lead || !follows(i)) continue;
      found.followers.emplace_back(i, spread.row(i).dot(spread.row(lead)) / variances[lead]);
      widths[i] = 0;
    }
  }
  if (!scale.states.empty()) scale.end = gentle_steps(problem, guide);
  return scale.end < control.long_gap ? LogScale{} : scale;
}

}  // namespace ipf
