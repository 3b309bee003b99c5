// The second derivatives of a path's cost, as nodes. The dense, sparse and lane sweeps all take
// them from here, so that they factor one matrix.
#pragma once

#include "model/equations.h"

namespace ipf {

// The gradients of adjoint . next, for a step to `next`. Their Jacobians are the step's part in
// Newton's curvature: in the state twice, in the noise and the state, and in the noise twice.
struct StepGradients {
  StepGradients(Graph& graph, const NodeIds& next, int noise_count);

  NodeIds in_state, in_noise;
};

// The observations' part in Gauss and Newton's curvature is J' W J, where J is the Jacobian of the
// `arguments`, and W has the `weights`.
struct Information {
  Information(Graph& graph, const Equations& equations);

  NodeIds arguments;
  SparseNodes weights;
};

}  // namespace ipf
