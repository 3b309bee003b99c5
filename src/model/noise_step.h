// A step of dx = diffusion dw alone, where the diffusion depends on the states.
#pragma once

#include "expr/term.h"
#include "model/equations.h"

namespace ipf {

// `nodes` with every root taken of 0 where its argument is below that.
NodeIds with_guarded_roots(Graph& graph, const NodeIds& nodes);

// The change in each state, whose mean is 0. It has weak order 2 unless one noise moves the
// coefficients of another. It keeps any total that the noises do, and a state on its side of a
// point where its noise vanishes. Only the `steady` nodes are the same throughout.
//
// Near such a point two values of a noise can give one state. If it `rises`, the lower does not.
Terms noise_step(Graph& graph, const SparseNodes& diffusion, const std::vector<bool>& steady,
                 int states, bool rises);

}  // namespace ipf
