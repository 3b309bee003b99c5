// Makes a step in time of the drift and the diffusion.
#pragma once

#include "model/equations.h"

namespace ipf {

// The state after the step, which begins by emptying the states that are to be reset.
NodeIds time_step(Graph& graph, const Dynamics& dynamics);

}  // namespace ipf
