#include "path/linearisation.h"

#include <utility>

namespace ipf {

Linearisation::Linearisation(const Problem& problem)
    : problem_(problem),
      tapes_(problem),
      score_values_(problem.model.state_count),
      slopes_(problem.model.state_count, problem.derivatives().argument_count),
      weighted_slopes_(slopes_.rows(), slopes_.cols()) {}

void Linearisation::select(const Step step) {
  kind_ = step.kind;
  inputs_ = problem_.step_inputs(step);
  is_shared_ = false;
}

void Linearisation::advance(const double* state, const double* noise, double* next) {
  if (!std::exchange(is_shared_, true)) tapes_.step[kind_].share(inputs_);
  tapes_.step[kind_].point(state, noise, next);
}

void Linearisation::differentiate(const double* state, const double* noise) {
  tapes_.in_state[kind_].evaluate(inputs_, state, noise);
  tapes_.in_noise[kind_].evaluate(inputs_, state, noise);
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
  if (kind < Curvature::newton || problem_.derivatives().steps[kind_].linear) return;
  tapes_.step_curvature[kind_].evaluate(inputs_, state, noise, adjoint_.data());
  tapes_.step_curvature[kind_].for_each(
      [&](const int i, const int j, const double h) { cost.curvature(i, j) += h; });
}

void Linearisation::noise_hessians(const double* state, const double* noise, const Vector& adjoint,
                                   Matrix& in_noise, Matrix& mixed) {
  in_noise.setZero(noise_count(), noise_count());
  mixed.setZero(problem_.model.state_count, noise_count());
  SparseMatrix &twice = tapes_.noise_curvature[kind_], &once = tapes_.mixed_curvature[kind_];
  for (SparseMatrix* part : {&twice, &once}) part->evaluate(inputs_, state, noise, adjoint.data());
  twice.for_each([&](const int j, const int k, const double h) { in_noise(j, k) = h; });
  once.for_each([&](const int j, const int i, const double h) { mixed(i, j) = h; });
}

void Linearisation::add_observations(const int row, const double* state, const Curvature kind,
                                     Quadratic& cost) {
  const Schedule& schedule = problem_.schedule;
  cost.constant -= log_density(row, state);
  for (int record = schedule.first_record[row]; record < schedule.first_record[row + 1]; ++record) {
    const Inputs inputs = problem_.record_inputs(row, record);
    tapes_.score.share(inputs);
    tapes_.score.point(state, nullptr, score_values_.data());
    cost.slope -= score_values_;
    if (kind < Curvature::newton || problem_.derivatives().linear_observations) {
      load_information(inputs, state);
      add_information(cost.curvature);
      if (kind == Curvature::rooted) cost.root = beside(cost.root, information_root());
    } else {
      tapes_.observation_hessian.evaluate(inputs, state);
      tapes_.observation_hessian.for_each(
          [&](const int i, const int j, const double h) { cost.curvature(i, j) -= h; });
    }
  }
}

// An observation that is missing, or at the edge of its support, is passed over.
void Linearisation::load_information(const Inputs& inputs, const double* state) {
  tapes_.argument_jacobian.evaluate(inputs, state);
  tapes_.information.evaluate(inputs, state);
  slopes_.setZero();
  tapes_.argument_jacobian.for_each([&](const int argument, const int i, const double slope) {
    if (std::isfinite(slope)) slopes_(i, argument) = slope;
  });
}

// J' W J.
void Linearisation::add_information(Matrix& curvature) {
  weighted_slopes_.setZero();
  tapes_.information.for_each([&](const int a, const int b, const double weight) {
    if (std::isfinite(weight)) weighted_slopes_.col(b) += weight * slopes_.col(a);
  });
  tapes_.argument_jacobian.for_each([&](const int argument, const int i, double) {
    curvature.col(i) += weighted_slopes_.col(argument) * slopes_(i, argument);
  });
}

// J' W^(1/2). W is diagonal but for a density of the user's own.
Matrix Linearisation::information_root() {
  Vector diagonal = Vector::Zero(slopes_.cols());
  Matrix weights;
  tapes_.information.for_each([&](const int a, const int b, const double weight) {
    if (!std::isfinite(weight)) return;
    if (a != b && weights.size() == 0) weights.setZero(diagonal.size(), diagonal.size());
    (a == b ? diagonal[a] : weights(a, b)) = weight;
  });
  if (weights.size() == 0) return slopes_ * diagonal.cwiseMax(0).cwiseSqrt().asDiagonal();
  weights.diagonal() = diagonal;
  return product(slopes_, Gaussian(diagonal, weights).root);
}

}  // namespace ipf
