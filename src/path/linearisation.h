// The model and its derivatives at one point. Each thread needs its own.
#pragma once

#include <cstdint>

#include "path/path.h"
#include "path/point_tapes.h"

namespace ipf {

// Gauss-Newton curvature, with each family's information, is never indefinite. A rooted one is the
// same, with a root that keeps its digits beside very precise data. Newton's is the Hessian but for
// a step's second derivatives in its noise, which a guide's feedback cannot hold. The exact one has
// those too, so it gives a determinant and no guide.
enum class Curvature : std::uint8_t { gauss_newton, rooted, newton, exact };

class Linearisation {
 public:
  explicit Linearisation(const Problem& problem);

  // Whether a pass along a path has done enough by this position to let an interrupt in.
  bool poll_due(const int position) const {
    return problem_.model.state_count > 32 || position % 1024 == 1023;
  }

  // Chooses the step that the next calls are about.
  void select(Step step);
  void advance(const double* state, const double* noise, double* next);
  void differentiate(const double* state, const double* noise);
  StepKind kind() const { return kind_; }
  int noise_count() const { return problem_.model.noise_count(kind_); }
  const SparseMatrix& in_state() const { return tapes_.in_state[kind_]; }
  const SparseMatrix& in_noise() const { return tapes_.in_noise[kind_]; }
  // covariance <- A covariance A' + B B', with the Jacobians that differentiate() found.
  void propagate(Matrix& covariance);
  // Carries a cost (C, b) back over the step, as (A' C A, A' b). Newton's curvature also gains the
  // Hessian of b . step. The arguments are those that differentiate() was given.
  void pull_back(const double* state, const double* noise, Curvature kind, Quadratic& cost);

  // The Hessian of adjoint . step in the noise twice, and in the state and the noise.
  void noise_hessians(const double* state, const double* noise, const Vector& adjoint,
                      Matrix& in_noise, Matrix& mixed);

  double log_density(const int row, const double* state) {
    return tapes_.log_density(problem_, row, state);
  }
  // Adds the expansion of minus the row's log density about `state`.
  void add_observations(int row, const double* state, Curvature kind, Quadratic& cost);

  const Inputs& inputs() const { return inputs_; }

 private:
  void load_information(const Inputs& inputs, const double* state);
  void add_information(Matrix& curvature);
  Matrix information_root();

  const Problem problem_;
  Inputs inputs_;  // of the step
  StepKind kind_ = kTimeStep;
  bool is_shared_ = false;  // a sweep needs only the derivatives
  PointTapes tapes_;
  Vector score_values_, adjoint_;
  Matrix slopes_, weighted_slopes_, work_, flipped_, spread_;
};

}  // namespace ipf
