#include "sampling/path_objective.h"

namespace ipf {

PathObjective::PathObjective(const Problem& problem, Workers& workers)
    : problem_(problem),
      solver_(problem, [&workers] { workers.poll(); }),
      sweep_(problem),
      local_(problem),
      stepper_(problem, workers),
      start_(Vector::Zero(problem.model.state_count)),
      states_(problem.model.state_count),
      noise_(problem.model.most_noises),
      scalars_(2) {}

void PathObjective::aim(const int row, const CostToGo* cost_to_go) {
  row_ = row;
  for (Path* path : {&guide_.path, &trial_}) {
    path->shape(problem_, {row, row + 1});
    path->cost_to_go = cost_to_go;
  }
  draws_ = trial_.noise;
  size_ = problem_.unknowns(row);
  quadratic_ = quadratic_in_noise(problem_, row, false);
}

void PathObjective::unpack(const Vector& x, Matrix& noise) const {
  for (int position = 0, next = 0; position < noise.cols(); ++position) {
    for (int j = 0; j < noises_at(position); ++j) noise(j, position) = x[next++];
  }
}

void PathObjective::pack(const Matrix& noise, Vector& x) const {
  x.resize(size_);
  for (int position = 0, next = 0; position < noise.cols(); ++position) {
    for (int j = 0; j < noises_at(position); ++j) x[next++] = noise(j, position);
  }
}

double PathObjective::value(const Vector& x) {
  unpack(x, trial_.noise);
  solver_.evaluate(trial_, start_);
  return trial_.cost;
}

void PathObjective::differentiate(const Path& path, const int position) {
  local_.select(step_at(position));
  local_.differentiate(path.states.col(position).data(), path.noise.col(position).data());
}

// The cost of the row's data and of what lies beyond, about the end of the path.
void PathObjective::expand_end(const Path& path) {
  const int states = problem_.model.state_count;
  const double* end = path.states.col(path.length()).data();
  ahead_.curvature.setZero(states, states);
  ahead_.slope.setZero(states);
  if (path.cost_to_go) ahead_ = path.cost_to_go->at(end);
  local_.add_observations(row_, end, Curvature::gauss_newton, ahead_);
}

// An infinite derivative counts for nothing where the deviation is 0, as it is at the start.
void PathObjective::carry_deviation() {
  previous_.swap(deviation_);
  deviation_.setZero(previous_.size());
  local_.in_state().for_each([&](const int i, const int j, const double a) {
    if (previous_[j] != 0) deviation_[i] += a * previous_[j];
  });
}

void PathObjective::add_noise_to_deviation(const double* noise) {
  local_.in_noise().for_each(
      [&](const int i, const int j, const double b) { deviation_[i] += b * noise[j]; });
}

Objective::Tangent PathObjective::tangent(const Vector& x, const Vector& direction, double) {
  if (value(x) == kInf) return {kInf, kNaN};
  deviation_.setZero(problem_.model.state_count);
  const double* change = direction.data();
  for (int position = 0; position < trial_.length(); change += noises_at(position++)) {
    differentiate(trial_, position);
    carry_deviation();
    add_noise_to_deviation(change);
  }
  expand_end(trial_);
  return {trial_.cost, x.dot(direction) + ahead_.slope.dot(deviation_)};
}

// The points of the line take the lanes of a block.
void PathObjective::scan(const Vector& origin, const Vector& direction, const double* at,
                         double* out, const int count) {
  double *distance = scalars_[0], *log_weight = scalars_[1];
  for (int first = 0; first < count; first += kBlockSize) {
    const int points = std::min(kBlockSize, count - first), lanes = padded(points);
    std::fill(std::copy_n(at + first, points, distance), distance + lanes, at[first]);
    fill_row(log_weight, 0, lanes);
    for (int i = 0; i < start_.mean.size(); ++i) fill_row(states_[i], start_.mean[i], lanes);
    int next = 0;
    const auto take_step = [&](const Step step, Runner& runner, const double* from, double* to) {
      const int noises = problem_.model.noise_count(step.kind);
      for (int j = 0; j < noises; ++j, ++next) {
        kernels().combine(noise_[j], nullptr, origin[next], direction.data() + next, distance, 1, 1,
                          lanes);
      }
      kernels().add_products(log_weight, -0.5, noise_.data(), noise_.data(), noises, lanes);
      runner.block(from, noise_.data(), to, lanes);
    };
    const Block block{states_.data(), log_weight, 0, points};
    Failures ignored;
    stepper_.advance(row_, block, std::cref(take_step), ignored);
    stepper_.observe(row_, block, ignored);
    if (const CostToGo* cost_to_go = trial_.cost_to_go) {
      cost_to_go->cost.subtract_from(log_weight, states_.data(), cost_to_go->centre.data(),
                                     states_.data(), lanes);
    }
    for (int i = 0; i < points; ++i) out[first + i] = or_infinite(-log_weight[i]);
  }
}

bool PathObjective::minimise(Vector& x) {
  constexpr double kTolerance = 1e-11, kAcceptable = 1e-7;
  constexpr int kMostIterations = 200;
  unpack(x, guide_.path.noise);
  solver_.evaluate(guide_.path, start_);
  const bool built = solver_.minimise(guide_, start_, kTolerance, kMostIterations);
  pack(guide_.path.noise, x);
  return built && guide_.decrement < kAcceptable;
}

// The guide's feedback, through the linearised steps.
void PathObjective::stretch(Vector& v) {
  deviation_.setZero(problem_.model.state_count);
  double* noise = v.data();
  for (int position = 0; position < guide_.path.length(); noise += noises_at(position++)) {
    const Feedback feedback = guide_.feedback(position);
    differentiate(guide_.path, position);
    carry_deviation();
    for (int j = 0; j < noises_at(position); ++j) noise[j] -= feedback.gain.col(j).dot(deviation_);
    solve_upper(feedback.lower, noise);
    add_noise_to_deviation(noise);
  }
}

double PathObjective::log_stretch() const {
  double sum = 0;
  for (int position = 0; position < guide_.path.length(); ++position) {
    sum -= guide_.feedback(position).log_det;
  }
  return sum;
}

double PathObjective::trace() { return sweep_.trace(guide_.path, Curvature::newton); }

bool PathObjective::curvature_exceeds(const double bound) {
  shifted_.path = guide_.path;
  return sweep_.build(shifted_, start_, Curvature::newton, bound);
}

bool PathObjective::linearise(const Vector& x, Vector& reference) {
  unpack(x, guide_.path.noise);
  solver_.evaluate(guide_.path, start_);
  if (guide_.path.cost == kInf || !sweep_.build(guide_, start_, Curvature::gauss_newton)) {
    return false;
  }
  reference.resize(size_);
  for (int position = 0, next = 0; position < guide_.path.length(); ++position) {
    const Feedback feedback = guide_.feedback(position);
    for (int j = 0; j < noises_at(position); ++j) reference[next++] = feedback.descent[j];
  }
  return true;
}

void PathObjective::follow(const Vector& reference, Vector& x) {
  unpack(reference, draws_);
  solver_.follow(trial_, start_, guide_, 1, &draws_);
  pack(trial_.noise, x);
}

}  // namespace ipf
