#include "path/linearisation.h"

#include <utility>

namespace ipf {

Linearisation::Linearisation(const Problem& problem)
    : problem_(problem),
      step_(problem.step_runners()),
      observe_(problem.runner(problem.model.observe)),
      score_(problem.runner(problem.derivatives().score)),
      in_state_(problem.step_matrices(&TransitionDerivatives::in_state)),
      in_noise_(problem.step_matrices(&TransitionDerivatives::in_noise)),
      step_curvature_(problem.step_matrices(&TransitionDerivatives::curvature)),
      argument_jacobian_(problem.matrix(problem.derivatives().argument_jacobian)),
      information_(problem.matrix(problem.derivatives().information)),
      observation_hessian_(problem.matrix(problem.derivatives().observation_hessian)),
      score_values_(problem.model.state_count),
      slopes_(problem.model.state_count, problem.derivatives().argument_count),
      weighted_slopes_(slopes_.rows(), slopes_.cols()) {}

void Linearisation::select(const Step step) {
  kind_ = step.kind;
  inputs_ = problem_.step_inputs(step);
  is_shared_ = false;
}

void Linearisation::advance(const double* state, const double* noise, double* next) {
  if (!std::exchange(is_shared_, true)) step_[kind_].share(inputs_);
  step_[kind_].point(state, noise, next);
}

void Linearisation::differentiate(const double* state, const double* noise) {
  in_state_[kind_].evaluate(inputs_, state, noise);
  in_noise_[kind_].evaluate(inputs_, state, noise);
}

void Linearisation::propagate(Matrix& covariance) {
  const int states = problem_.model.state_count;
  for (int side = 0; side < 2; ++side) {
    work_.setZero(states, states);
    in_state().add_right_transposed(covariance.data(), states, work_.data());
    covariance = work_.transpose();
  }
  spread_.setZero(states, problem_.model.most_noises);
  in_noise().for_each([&](const int i, const int j, const double b) { spread_(i, j) = b; });
  in_noise().add_right_transposed(spread_.data(), states, covariance.data());
}

void Linearisation::pull_back(const double* state, const double* noise, const Curvature kind,
                              Quadratic& cost) {
  const int states = problem_.model.state_count;
  work_.setZero(states, states);
  in_state().add_right_product(cost.curvature.data(), states, work_.data());
  flipped_ = work_.transpose();
  cost.curvature.setZero();
  in_state().add_right_product(flipped_.data(), states, cost.curvature.data());
  if (kind == Curvature::rooted) {
    flipped_ = cost.root.transpose();
    work_.setZero(flipped_.rows(), states);
    in_state().add_right_product(flipped_.data(), static_cast<int>(flipped_.rows()), work_.data());
    cost.root = work_.transpose();
  }
  adjoint_.swap(cost.slope);
  cost.slope.setZero(states);
  in_state().add_transposed_product(adjoint_.data(), cost.slope.data());
  if (kind != Curvature::newton || problem_.derivatives().steps[kind_].linear) return;
  step_curvature_[kind_].evaluate(inputs_, state, noise, adjoint_.data());
  step_curvature_[kind_].for_each(
      [&](const int i, const int j, const double h) { cost.curvature(i, j) += h; });
}

double Linearisation::log_density(const int row, const double* state) {
  const Schedule& schedule = problem_.schedule;
  double sum = 0;
  for (int record = schedule.first_record[row]; record < schedule.first_record[row + 1]; ++record) {
    double term = 0;
    observe_.share(problem_.record_inputs(row, record));
    observe_.point(state, nullptr, &term);
    sum += term;
  }
  return sum;
}

void Linearisation::add_observations(const int row, const double* state, const Curvature kind,
                                     Quadratic& cost) {
  const Schedule& schedule = problem_.schedule;
  cost.constant -= log_density(row, state);
  for (int record = schedule.first_record[row]; record < schedule.first_record[row + 1]; ++record) {
    const Inputs inputs = problem_.record_inputs(row, record);
    score_.share(inputs);
    score_.point(state, nullptr, score_values_.data());
    cost.slope -= score_values_;
    if (kind != Curvature::newton || problem_.derivatives().linear_observations) {
      load_information(inputs, state);
      add_information(cost.curvature);
      if (kind == Curvature::rooted) cost.root = beside(cost.root, information_root());
    } else {
      observation_hessian_.evaluate(inputs, state);
      observation_hessian_.for_each(
          [&](const int i, const int j, const double h) { cost.curvature(i, j) -= h; });
    }
  }
}

// An observation that is missing, or at the edge of its support, is passed over.
void Linearisation::load_information(const Inputs& inputs, const double* state) {
  argument_jacobian_.evaluate(inputs, state);
  information_.evaluate(inputs, state);
  slopes_.setZero();
  argument_jacobian_.for_each([&](const int argument, const int i, const double slope) {
    if (std::isfinite(slope)) slopes_(i, argument) = slope;
  });
}

// J' W J.
void Linearisation::add_information(Matrix& curvature) {
  weighted_slopes_.setZero();
  information_.for_each([&](const int a, const int b, const double weight) {
    if (std::isfinite(weight)) weighted_slopes_.col(b) += weight * slopes_.col(a);
  });
  argument_jacobian_.for_each([&](const int argument, const int i, double) {
    curvature.col(i) += weighted_slopes_.col(argument) * slopes_(i, argument);
  });
}

// J' W^(1/2). W is diagonal but for a density of the user's own.
Matrix Linearisation::information_root() {
  Vector diagonal = Vector::Zero(slopes_.cols());
  Matrix weights;
  information_.for_each([&](const int a, const int b, const double weight) {
    if (!std::isfinite(weight)) return;
    if (a != b && weights.size() == 0) weights.setZero(diagonal.size(), diagonal.size());
    (a == b ? diagonal[a] : weights(a, b)) = weight;
  });
  if (weights.size() == 0) return slopes_ * diagonal.cwiseMax(0).cwiseSqrt().asDiagonal();
  weights.diagonal() = diagonal;
  return product(slopes_, Gaussian(diagonal, weights).root);
}

}  // namespace ipf
