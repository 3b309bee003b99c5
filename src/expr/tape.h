// A tape is the list of instructions that computes some nodes of a graph. It holds no value of a
// parameter, so one serves them all. Each term is computed as seldom as it can be: once a run, once
// a step, or for each lane.
#pragma once

#include <vector>

#include "base/instruction.h"
#include "expr/graph.h"

namespace ipf {

struct Tape {
  Tape() = default;

  // The lanes differ in the inputs of the kinds `by_lane`. Tangents take the bank of the states.
  Tape(const Graph& graph, const NodeIds& outputs, Kinds by_lane = kOfParticle);

  struct Load {
    Op kind;
    int index, slot;
  };

  // The shared bank starts with its constants. Then, once a run and once a step, inputs are copied
  // into it and code completes it.
  std::vector<double> shared_start;
  std::vector<Load> param_loads, shared_loads;
  std::vector<Instruction> param_code, shared_code;
  std::vector<int> broadcast;  // the slots that `code` reads

  // The code from `noise_start` on can be run again with other noise for the same states.
  std::vector<Instruction> code;
  std::size_t noise_start = 0;
  int scratch_count = 0, output_count = 0;

  // What Functions writes to the shared and the scratch bank before the code runs.
  std::vector<CallSlot> shared_calls, calls;
};

}  // namespace ipf
