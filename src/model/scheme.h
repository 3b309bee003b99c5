// Makes a step in time of the drift and the diffusion.
#pragma once

#include "model/equations.h"
#include "model/exponential.h"

namespace ipf {

struct TimeStep {
  NodeIds next;
  int noise_count = 0;
  std::vector<LinearBlock> blocks{};  // those whose matrices are inputs
};

TimeStep time_step(Graph& graph, const Dynamics& dynamics);

}  // namespace ipf
