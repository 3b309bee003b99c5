// Makes a step in time of the drift and the diffusion.
#pragma once

#include "model/equations.h"
#include "model/exponential.h"

namespace ipf {

// The scheme that a step was made by. Scheme::automatic takes one of the last three.
enum class StepForm : std::uint8_t { simple, exponential, gaussian, split };

struct TimeStep {
  NodeIds next;
  int noise_count = 0;
  std::vector<LinearBlock> blocks{};  // those whose matrices are inputs
  StepForm form = StepForm::simple;
  NodeId margin = Graph::kOne;  // see DriftStep
  bool is_exact = false;        // at any length, while the covariates stay the same
  NodeIds rates{};              // L and G, of an exponential step
};

// One that `rises` with its noises can land on exact data.
TimeStep time_step(Graph& graph, Dynamics dynamics, bool rises = false);

}  // namespace ipf
