#include "sampling/algorithm_a.h"

namespace ipf {

AlgorithmA::AlgorithmA(PathObjective& objective, const std::map<std::string, double>& options,
                       const Effort& effort)
    : objective_(objective),
      aitken_(options.at("aitken") != 0),
      perturbs_(options.at("perturb") != 0),
      most_iterations_(static_cast<int>(options.at("max_iterations"))),
      check_(objective, effort),
      jacobian_(objective.problem()) {}

// The iteration is repelled from where the map folds back, so the draws never show a fold.
Verdict AlgorithmA::fit(Stream& stream) {
  Verdict verdict = check_.run(stream);
  if (!verdict.usable) return verdict;
  verdict.violated = check_.shape(stream).stray > check_.effort().most_stray;
  if (verdict.violated) return verdict;
  if (check_.separable()) {
    judge_axes(verdict);
  } else {
    verdict.violated = folds_along_ray(stream);
  }
  return verdict;
}

// Each xi must rise with its own variable, across the range that holds mass.
void AlgorithmA::judge_axes(Verdict& verdict) {
  constexpr int kPoints = 32;
  const int size = objective_.size();
  const double tail = check_.effort().most_stray / 2;
  lower_.resize(size);
  upper_.resize(size);
  for (int i = 0; i < size; ++i) {
    lower_[i] = check_.profile(i).quantile(tail).at;
    upper_[i] = check_.profile(i).quantile(1 - tail).at;
  }
  last_.setConstant(size, -kInf);
  for (int k = 0; k < kPoints; ++k) {
    point_ = lower_ + (upper_ - lower_) * (k / (kPoints - 1.0));
    if (!objective_.linearise(point_, reached_)) continue;
    for (int i = 0; i < size; ++i) {
      verdict.violated = verdict.violated || reached_[i] <= last_[i];
      if (std::fabs(reached_[i]) < reach_in(1)) continue;
      const double below = check_.profile(i).probability_below(point_[i]);
      verdict.out_of_reach =
          verdict.out_of_reach || std::min(below, 1 - below) > check_.effort().most_out_of_reach;
    }
    last_ = reached_;
  }
}

// The sign of the Jacobian at a point from the Gaussian at the minimum, widened by a half.
bool AlgorithmA::folds_along_ray(Stream& stream) {
  point_.resize(objective_.size());
  fill_normal(stream, point_);
  objective_.stretch(point_);
  const double reach = reach_in(objective_.size()) - 1;
  for (double length = 1.5; length > 0.1; length /= 1.5) {
    last_ = check_.minimum() + length * point_;
    if (objective_.value(last_) - check_.lowest_value() > reach * reach / 2) continue;
    return objective_.linearise(last_, reached_) && jacobian_.at(objective_).sign < 0;
  }
  return false;
}

// Aitken's extrapolation of three iterates, in the form of Irons and Tuck (1969) for vectors. It is
// taken only where the second step is the shorter or turns back: else it would lead into a fold.
void AlgorithmA::extrapolate(Vector& x) {
  point_ = x - 2 * last_ + before_last_;
  if (!((last_ - before_last_).dot(point_) < 0)) return;
  point_ = x - (x - last_) * ((x - last_).dot(point_) / point_.squaredNorm());
  if (objective_.value(point_) < kInf) x = point_;
}

// It leaves the objective linearised at x, which is the last iterate with a finite F.
bool AlgorithmA::iterate(const Vector& reference, Vector& x, int& iterations) {
  constexpr double kTolerance = 1e-10, kRoundingLevel = 1e-6;
  double last_miss = kInf;
  for (int iteration = 0;; ++iteration, ++iterations) {
    if (!objective_.linearise(x, reached_)) {
      if (iteration > 0) objective_.linearise(x = last_, reached_);
      return false;
    }
    const double miss = (reached_ - reference).norm();
    if (miss < kTolerance) return true;
    const bool stalled = iteration % 8 == 7 && miss >= last_miss;
    if (iteration % 8 == 7) last_miss = miss;
    if (stalled && miss < kRoundingLevel) return true;
    if (iteration == most_iterations_) return miss < kRoundingLevel;
    before_last_.swap(last_);
    last_ = x;
    objective_.follow(reference, x);
    if (aitken_ && iteration % 2 == 1) extrapolate(x);
    Workers::poll_current();
  }
}

// det(d xi / d u) from central differences of the solution, with two solves for each variable.
Determinant AlgorithmA::by_perturbation(const Vector& reference, const Vector& x) {
  constexpr double kStep = 1e-3;
  const int size = objective_.size();
  Matrix changes = Matrix::Zero(size, size);
  Vector perturbed = reference, solution;
  int iterations = 0;
  for (int j = 0; j < size; ++j) {
    for (const double sign : {-1.0, 1.0}) {
      perturbed[j] = reference[j] + sign * kStep;
      if (!iterate(perturbed, solution = x, iterations)) return {0, 0};
      changes.col(j) += solution * (sign / (2 * kStep));
    }
    perturbed[j] = reference[j];
  }
  const Determinant determinant = eliminate(view(changes));
  return {-determinant.log_size, determinant.sign};
}

// A solve that fails keeps its last iterate, weighted as if the model were linear there.
Draw AlgorithmA::draw(const Vector& reference, Vector& position) {
  Draw draw{log_normal_density(reference)};
  objective_.start(position);
  if (!objective_.linearise(position, reached_)) position = check_.minimum();
  draw.solved = iterate(reference, position, draw.iterations);
  const double log_stretch = objective_.log_stretch();
  Determinant determinant{0, 0};
  if (draw.solved) {
    determinant = perturbs_ ? by_perturbation(reference, position) : jacobian_.at(objective_);
  }
  draw.solved = determinant.sign > 0;
  draw.log_density += determinant.sign != 0 ? determinant.log_size : -log_stretch;
  return draw;
}

}  // namespace ipf
