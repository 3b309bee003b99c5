#include "path/solver.h"

#include <utility>

#include "path/spread.h"

namespace ipf {

namespace {

// Component j of L' (a - b).
template <class Lower>
double whiten(const Lower& lower, const double* a, const double* b, const Eigen::Index j) {
  double sum = 0;
  for (Eigen::Index k = j; k < lower.rows(); ++k) sum += lower(k, j) * (a[k] - b[k]);
  return sum;
}

}  // namespace

PathSolver::PathSolver(const Problem& problem, std::function<void()> poll)
    : problem_(problem),
      poll_(std::move(poll)),
      local_(problem),
      sweep_(problem, poll_),
      misfit_(problem),
      jumps_(problem.model.has_unknown_constant && problem.derivatives().steps[kTimeStep].jumps),
      deviation_(problem.model.state_count) {}

template <class Visit>
void PathSolver::for_each_step(const Path& path, const int row, const Visit& visit) {
  for (int position = path.offset(row); position < path.offset(row + 1); ++position) {
    local_.select(problem_.schedule.step_at(row, position - path.offset(row)));
    visit(position);
    if (local_.poll_due(position)) poll_();
  }
}

void PathSolver::find_deviation(const Path& reference, const int there, const double* state) {
  local_.advance(state, reference.noise.col(there).data(), deviation_.data());
  deviation_ -= reference.states.col(there + 1);
}

template <class ChooseNoise>
void PathSolver::run_forward(Path& path, const Gaussian& start, const ChooseNoise& choose_noise) {
  path.states.col(0) = start.mean;
  for (int j = 0; j < start.rank(); ++j) path.states.col(0) += start.root.col(j) * path.z[j];
  path.cost = 0;
  for (int row = path.window.first; row < path.window.end; ++row) {
    for_each_step(path, row, [&](const int position) {
      choose_noise(row, position);
      local_.advance(path.states.col(position).data(), path.noise.col(position).data(),
                     path.states.col(position + 1).data());
    });
    path.cost -= local_.log_density(row, path.states.col(path.offset(row + 1)).data());
  }
  const int position = path.length();
  path.cost += (path.z.squaredNorm() + path.noise.squaredNorm()) / 2;
  if (path.cost_to_go) path.cost += path.cost_to_go->at(path.states.col(position).data()).constant;
  if (!std::isfinite(path.cost + path.states.col(position).sum())) path.cost = kInf;
}

void PathSolver::evaluate(Path& path, const Gaussian& start) {
  run_forward(path, start, [](int, int) {});
}

void PathSolver::follow(Path& path, const Gaussian& start, const Guide& guide,
                        const double step_length, const Matrix* draws) {
  const Path& reference = guide.path;
  const int shift = reference.offset(path.window.first);
  run_forward(path, start, [&](const int row, const int position) {
    if (row >= reference.window.end) return;
    const int there = position + shift;
    const Feedback feedback = guide.feedback(there);
    find_deviation(reference, there, path.states.col(position).data());
    double* noise = path.noise.col(position).data();
    const Eigen::Index noises = feedback.descent.size();
    for (Eigen::Index j = 0; j < noises; ++j) {
      noise[j] = (draws ? (*draws)(j, position) : 0) - step_length * feedback.descent[j] -
                 feedback.gain.col(j).dot(deviation_);
    }
    solve_upper(feedback.lower, noise);
    for (Eigen::Index j = 0; j < noises; ++j) noise[j] += reference.noise(j, there);
  });
}

// Makes the trial path with this part of the guide's step, and returns the decrease in cost.
double PathSolver::try_step(const Guide& guide, const Gaussian& start, const double step_length) {
  start_step_ = guide.start_descent;
  solve_upper(const_view(guide.start_lower), start_step_.data());
  trial_.shape(problem_, guide.path.window);
  trial_.cost_to_go = guide.path.cost_to_go;
  trial_.wall = guide.path.wall;
  trial_.z = guide.path.z - step_length * start_step_;
  follow(trial_, start, guide, step_length);
  return guide.path.cost - trial_.cost;
}

// Halves the step until the actual decrease is a fair part of the predicted one.
bool PathSolver::descend(Guide& guide, const Gaussian& start, double step_length) {
  for (; step_length > problem_.control.shortest_step; step_length /= 2) {
    if (try_step(guide, start, step_length) >
        problem_.control.armijo_share * step_length * (2 - step_length) * guide.decrement) {
      std::swap(guide.path, trial_);
      return true;
    }
  }
  return false;
}

bool PathSolver::minimise(Guide& guide, const Gaussian& start, const double tolerance,
                          const int most_iterations) {
  guide.converged = false;
  guide.path.wall.reset();
  if (guide.path.cost == kInf) return false;
  // Newton's curvature is often indefinite far from a minimum, so it waits for a first step.
  double halfway = -kInf, last_width = 0;  // the evidence that half of the last step would have
  for (int iteration = 0;; ++iteration) {
    poll_();
    const bool newton = iteration > 0 && sweep_.build(guide, start, Curvature::newton);
    if (!newton && !sweep_.build(guide, start, Curvature::gauss_newton)) return false;
    // Across a jump can lie a basin that is hardly lower and far narrower, as where a random delay
    // passes a row. The plateau before it holds the mass, so the descent stays there.
    const double width = guide.log_evidence + guide.path.cost - guide.decrement;  // its logarithm
    if (jumps_ && guide.log_evidence < halfway - 1 && width < last_width - 1) {
      halfway = -kInf;
      std::swap(guide.path, trial_);
      if (!sweep_.build(guide, start, Curvature::gauss_newton)) return false;
      if (iteration > most_iterations || !descend(guide, start, 0.5)) return true;
      continue;
    }
    guide.converged = guide.decrement < tolerance;
    if (guide.converged && iteration == 0) continue;
    halfway = guide.log_evidence - guide.decrement / 4;
    last_width = width;
    if (guide.converged || iteration >= most_iterations) return true;
    if (descend(guide, start)) continue;
    // Rounding in the user's own code can hide so slight a decrease, and the curvature is then
    // sound.
    const bool is_rounded =
        problem_.parameters.functions && guide.decrement < problem_.control.guide_tolerance;
    if (!newton || is_rounded) return true;
    if (!sweep_.build(guide, start, Curvature::gauss_newton)) return false;
    if (!descend(guide, start)) return true;
  }
}

double PathSolver::distance(const Guide& guide, const Path& path) {
  double sum = distance_of_noises(guide, path);
  for (Eigen::Index j = 0; j < path.z.size(); ++j) {
    const double draw =
        whiten(guide.start_lower, path.z.data(), guide.path.z.data(), j) + guide.start_descent[j];
    sum += draw * draw;
  }
  return sum;
}

double PathSolver::distance_of_noises(const Guide& guide, const Path& path) {
  const Path& reference = guide.path;
  double sum = 0;
  for (int row = path.window.first; row < path.window.end; ++row) {
    for_each_step(path, row, [&](const int position) {
      const Feedback feedback = guide.feedback(position);
      find_deviation(reference, position, path.states.col(position).data());
      for (Eigen::Index j = 0; j < feedback.descent.size(); ++j) {
        const double draw = whiten(feedback.lower, path.noise.col(position).data(),
                                   reference.noise.col(position).data(), j) +
                            feedback.descent[j] + feedback.gain.col(j).dot(deviation_);
        sum += draw * draw;
      }
    });
  }
  return sum;
}

// The Gaussian's mean lies `a` of its sds beyond the wall. What the wall leaves of it has its mean
// about m = 2 / (a + sqrt(a^2 + 2 pi)) inside, and an sd of no more. The stand-in gives the guide
// those moments, and the mass N(a) / (a + m).
bool PathSolver::lean_on_wall(Guide& guide, const Gaussian& start) {
  if (try_step(guide, start, 1) > -1) return false;
  Path& path = guide.path;
  Gaussian end = conclude(path, start);
  const Vector here = path.states.col(path.length());
  Vector pull = end.mean - here, slope = Vector::Zero(here.size());
  if (path.cost_to_go) slope = path.cost_to_go->at(here.data()).slope;
  Matrix metric = sandwich(Matrix::Identity(here.size(), here.size()), end.root);
  if (end.rank() == 0 || !cholesky(view(metric))) return false;
  Vector weights = end.root.transpose().lazyProduct(pull);
  solve_both(const_view(metric), weights.data());
  weights -= end.root.transpose().lazyProduct(slope);
  const double a = weights.norm();
  if (!(a > 0)) return false;
  solve_both(const_view(metric), weights.data());
  const Vector normal = end.root.lazyProduct(weights) / a;
  const double m = 2 / (a + std::sqrt(a * a + 2 * kPi));
  path.wall = {here,
               {(1 / (m * m) - 1) * normal.lazyProduct(normal.transpose()), (a + 1 / m) * normal,
                (1 + std::log(2 * kPi)) / 2 + std::log(m * (a + m))}};
  if (!sweep_.build(guide, start, Curvature::gauss_newton)) return false;
  // The way to that mean costs under 1 more, unless it meets another wall.
  if (try_step(guide, start, 1) < -2) return true;
  std::swap(path, trial_);
  return sweep_.build(guide, start, Curvature::gauss_newton);
}

// The extended Kalman filter, linearised along the path.
Gaussian PathSolver::conclude(const Path& path, const Gaussian& start) {
  const int states = problem_.model.state_count, row = path.window.first;
  Spread spread(start.root);
  Vector offset = start.mean - path.states.col(0);  // of the mean from the path
  for_each_step(path, row, [&](const int position) {
    const double* noise = path.noise.col(position).data();
    local_.differentiate(path.states.col(position).data(), noise);
    spread.step(local_);
    deviation_.setZero();
    local_.in_state().for_each(
        [&](const int i, const int j, const double a) { deviation_[i] += a * offset[j]; });
    local_.in_noise().for_each(
        [&](const int i, const int j, const double b) { deviation_[i] -= b * noise[j]; });
    offset.swap(deviation_);
  });
  Gaussian end(path.states.col(path.length()));
  end.root = spread.root();
  if (!end.root.allFinite()) return Gaussian(end.mean);

  // The data's quadratic is that of a datum at the path on each column of its root, plus a slope.
  Quadratic data = Quadratic::zero(states);
  if (path.wall) data = path.wall->at(end.mean.data());
  data.root = Gaussian(data.slope, data.curvature).root;
  local_.add_observations(row, end.mean.data(), Curvature::rooted, data);
  for (Eigen::Index k = 0; k < data.root.cols(); ++k) {
    const double sd = end.narrow(data.root.col(k).data(), 1, deviation_);
    offset -= deviation_ * (data.root.col(k).dot(offset) / sd);
  }
  for (int j = 0; j < end.rank(); ++j) offset -= end.root.col(j) * end.root.col(j).dot(data.slope);
  if (offset.allFinite()) end.mean += offset;
  return end;
}

double PathSolver::surprise(const Path& path) {
  const double* end = path.states.col(path.length()).data();
  Misfit misfit = misfit_.at(path.window.first, end);
  misfit.deviance += path.z.squaredNorm() + path.noise.squaredNorm();
  return misfit.surprise();
}

}  // namespace ipf
