// A model at fixed parameter values, compiled to tapes.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "expr/derivative.h"
#include "expr/graph.h"
#include "expr/sparse.h"

namespace ipf {

// The initial state is drawn as one more step, x = initial(u), so that it is guided like the rest.
enum StepKind : std::uint8_t { kInitialStep, kEulerStep };

// What methods that assume Gaussian errors need. It is empty unless every family is Gaussian on
// some scale. A residual is the datum less its mean on that scale, and their covariance is
// diag(spreads^2) + `covariance`.
struct GaussianView {
  NodeIds residuals, spreads;
  std::vector<double> covariance;      // empty if it is all zeros
  NodeId log_jacobian = Graph::kZero;  // of the change of scale
  NodeIds initial_means, initial_sds;
};

// The roles of a graph's nodes. Every noise u is standard normal.
struct Equations {
  Graph graph;
  std::array<NodeIds, 2> next;  // the state after a step of each kind
  std::array<int, 2> noise_count{};
  NodeIds log_densities;  // one for each observation formula; 0 where its data are missing
  // The observations' information about the state is J' W J, where J is the Jacobian of
  // `arguments` and W is `information`.
  NodeIds arguments;
  SparseNodes information;
  GaussianView gaussian;
};

struct Model {
  explicit Model(Equations source);

  int noise_count(const StepKind kind) const { return equations.noise_count[kind]; }

  Equations equations;
  int state_count, most_noises;
  NodeId log_density;
  std::array<Tape, 2> step;
  Tape observe;
};

// Built apart from the model because the standard filter needs none of it.
struct Derivatives {
  explicit Derivatives(const Model& model);

  std::array<SparseTape, 2> in_state, in_noise;  // Jacobians of a step
  SparseTape step_curvature;                     // Hessian in the state of adjoint . (Euler step)
  Tape score;                                    // gradient of the log density
  SparseTape argument_jacobian, information, observation_hessian;
  bool linear_initial, linear_dynamics, additive_noise;
  bool linear_observations;  // Gaussian, with a linear mean and a spread that is free of the state
};

}  // namespace ipf
