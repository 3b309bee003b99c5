// A tape is the list of instructions that computes some nodes of a graph.
#pragma once

#include <memory>
#include <vector>

#include "base/instruction.h"
#include "expr/graph.h"

namespace ipf {

// A tape's shared inputs, in order. The covariates follow, and then a record's values.
enum SharedInput : std::uint8_t { kTime, kStepLength, kAfterRow, kFirstCovariate };

struct Tape {
  Tape() = default;
  Tape(const Graph& graph, const NodeIds& outputs);

  struct Load {
    int input, slot;
  };

  // The shared bank: its constants, the inputs copied into it, and the code that completes it.
  std::vector<double> shared_start;
  std::vector<Load> shared_loads;
  std::vector<Instruction> shared_code;
  // The code from `noise_start` on can be run again with other noise for the same states.
  std::vector<Instruction> code;
  std::size_t noise_start = 0;
  int scratch_count = 0, output_count = 0;
  // What `functions` writes to the shared and the scratch bank before the code runs.
  std::shared_ptr<Functions> functions;
  std::vector<CallSlot> shared_calls, calls;
};

}  // namespace ipf
