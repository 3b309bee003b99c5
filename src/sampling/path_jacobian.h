// The Jacobian of Algorithm A by implicit differentiation, at a cost that is linear in the steps.
//
// At the fixed point xi is a function of the noises u, which the Riccati sweep computes: step k's
// part of it depends on the state x_k, on u_k, and on the cost ahead V = (C, b). Going backwards
// with the later xi held fixed, V is a function of the next state alone, whose derivative S is
// carried along. Then det(d xi / d u) is the product over the steps of det(d xi_k / d u_k).
#pragma once

#include <memory>
#include <vector>

#include "base/lu.h"
#include "sampling/path_objective.h"

namespace ipf {

// Derivatives of matrices. A row of a tape is an entry of the matrix, counted down its columns,
// and a column is an input: for a step its noises and then the states, and else the states.
struct SecondDerivatives {
  explicit SecondDerivatives(const Model& model);

  std::vector<SparseTape> of_in_state, of_in_noise;  // by kind of step
  SparseTape of_observations;                        // of the matrix [C b] for one record
};

class PathJacobian {
 public:
  explicit PathJacobian(const Problem& problem);

  // det(d xi / d u) at the objective's last linearisation.
  Determinant at(const PathObjective& objective);

 private:
  void begin(const Path& path);
  void load_step(const PathObjective& objective, int position);
  void vary_noise_part(int input, const Feedback& feedback);
  void vary_pull_back(int input, const Feedback& feedback);
  void hold_reference_fixed(int noises);

  const Problem problem_;
  const std::shared_ptr<const SecondDerivatives> second_;  // which the matrices point into
  const int states_;
  Linearisation local_;
  std::vector<SparseMatrix> of_in_state_, of_in_noise_;
  SparseMatrix of_observations_;
  StepKind kind_ = kTimeStep;

  // A cost is stored as the matrix [C b], and S and `totals_` have one in each column.
  Quadratic end_;
  Matrix cost_, absorbed_, sensitivity_, totals_;
  Matrix step_;                 // [B A], the step's Jacobian in its inputs
  Matrix references_;           // the derivatives of xi_k in those inputs
  Matrix cost_b_, absorbed_a_;  // C B, and the absorbed C times A
  // Changes along one input.
  Matrix d_cost_, d_a_, d_b_, d_gain_, d_lower_, half_;
};

}  // namespace ipf
