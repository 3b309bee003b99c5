// A model compiled to tapes, for any values of its parameters and any data.
#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "expr/sparse.h"
#include "model/scheme.h"
#include "model/switches.h"

namespace ipf {

// The initial state is drawn as one more step, x = initial(u), so that it is guided like the rest.
// Resets and events are a step that takes no time. A landing is a step in time that ends on data
// without error.
enum StepKind : std::uint8_t { kInitialStep, kTimeStep, kEventStep, kLandingStep };

// What values a state takes over the steps in time.
enum class StateKind : std::uint8_t { real, whole, constant };

// One kind of step: the next state, as a function of the state and of standard normal noises.
struct Transition {
  Transition(const Graph& graph, const NodeIds& nodes, const int noises)
      : next(nodes), tape(graph, nodes), noise_count(noises) {}

  NodeIds next;
  Tape tape;
  int noise_count;
};

struct TransitionDerivatives {
  TransitionDerivatives(Graph& graph, const Transition& transition);

  bool linear_in_noise() const { return (in_noise.inputs & only(Op::noise)) == 0; }
  bool additive_noise() const { return in_noise.inputs == 0; }

  SparseTape in_state, in_noise;
  // The gradient and the Hessian in the state of adjoint . next. Both are empty if it is linear.
  Tape slope;
  SparseTape curvature;
  // The rest of that Hessian, with a row for each noise. Both are empty if the noise is additive.
  SparseTape mixed_curvature, noise_curvature;
  bool jumps;   // whether it is discontinuous
  bool linear;  // in the state and the noise together
};

struct Model;

struct Derivatives {
  explicit Derivatives(const Model& model);

  std::vector<TransitionDerivatives> steps;  // by kind
  Tape score;                                // gradient of the log density
  SparseTape argument_jacobian, information, observation_hessian;
  // See GaussianView. The last two are its initial state, and the Jacobian of that in the noise.
  SparseTape residual_jacobian;
  Tape matched_start;
  SparseTape matched_root;
  int argument_count;
  bool linear_dynamics;      // in every kind of step but the initial one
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
  // The states that a step reads come first. The rest are what a landing leaves: see land().
  int carried_count, state_count, most_noises = 0;
  std::vector<StateKind> kinds;     // of the carried states
  std::vector<int> unreached;       // see Landing
  std::vector<LinearBlock> blocks;  // see TimeStep
  StepForm form;                    // see TimeStep
  bool is_exact;                    // see TimeStep
  NodeIds rates;                    // see TimeStep
  bool has_steady_state;            // see DosedEvents
  bool has_stationary_law;          // see start_stationary()
  SwitchFinder switches;
  bool has_unknown_constant = false;  // a state that is drawn at the start and never moves
  NodeId log_density;
  Tape observe;
  Tape misfit;  // the deviance, and the number of data
  Tape drift;
  // The terms of the dynamics whose course is known ahead. Its one noise is the time that elapses.
  Tape forcing;
  Tape margin;       // see DriftStep
  Tape arguments;    // of the families, and then the information in each
  Tape covariances;  // of all the CorrelatedErrors
  // See GaussianView. The outputs are the residuals, the spreads and the log Jacobian.
  Tape gaussian;

 private:
  mutable std::unique_ptr<const Derivatives> derivatives_;
};

}  // namespace ipf
