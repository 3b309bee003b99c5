// A model compiled to tapes, for any values of its parameters and any data.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "expr/sparse.h"
#include "model/equations.h"

namespace ipf {

// The initial state is drawn as one more step, x = initial(u), so that it is guided like the rest.
enum StepKind : std::uint8_t { kInitialStep, kTimeStep };

// One kind of step: the next state as a function of the state and of standard normal noises.
struct Transition {
  Transition(const Graph& graph, const NodeIds& nodes, const int noises)
      : next(nodes), noise_count(noises), tape(graph, nodes) {}

  NodeIds next;
  int noise_count;
  Tape tape;
};

struct TransitionDerivatives {
  TransitionDerivatives(Graph& graph, const Transition& transition);

  bool linear_in_noise() const { return (in_noise.inputs & only(Op::noise)) == 0; }
  bool additive_noise() const { return in_noise.inputs == 0; }

  SparseTape in_state, in_noise;
  SparseTape curvature;  // the Hessian in the state of adjoint . next
  bool linear;           // in the state and the noise together
};

struct Model;

struct Derivatives {
  explicit Derivatives(const Model& model);

  std::vector<TransitionDerivatives> steps;  // by kind
  Tape score;                                // gradient of the log density
  SparseTape argument_jacobian, information, observation_hessian;
  SparseTape residual_jacobian;  // see GaussianView
  bool linear_dynamics;          // in every kind of step but the initial one
  bool linear_observations;  // Gaussian, with a linear mean and a spread that is free of the state
};

struct Model {
  explicit Model(Equations source);

  int noise_count(const StepKind kind) const { return steps[kind].noise_count; }

  // They are built at the first call, as the standard filter needs none. That call must not be in a
  // parallel region.
  const Derivatives& derivatives() const {
    if (!derivatives_) derivatives_ = std::make_unique<const Derivatives>(*this);
    return *derivatives_;
  }

  Equations equations;
  std::vector<Transition> steps;  // by kind
  int state_count, most_noises = 0;
  NodeId log_density;
  Tape observe;
  Tape misfit;  // the deviance, and the number of data
  // See GaussianView. The outputs are the residuals, the spreads and the log Jacobian; and the
  // initial means, then their sds.
  Tape gaussian, initial_moments;

 private:
  mutable std::unique_ptr<const Derivatives> derivatives_;
};

}  // namespace ipf
