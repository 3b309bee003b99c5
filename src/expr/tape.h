// A tape is the list of instructions that computes some nodes of a graph. It holds no value of a
// parameter, so one serves them all. Each term is computed as seldom as it can be: once a run, once
// for each length of step, once a step, or for each lane.
#pragma once

#include <vector>

#include "base/instruction.h"
#include "expr/graph.h"

namespace ipf {

struct Tape {
  // Short rows all fit in the cache, and then gain by an order in which an instruction seldom waits
  // for the one before it.
  enum class Order : std::uint8_t { depth_first, as_built };

  Tape() = default;

  // The lanes differ in the inputs of the kinds `by_lane`. Tangents take the bank of the states.
  Tape(const Graph& graph, const NodeIds& outputs, Kinds by_lane = kOfParticle,
       Order order = Order::depth_first);

  // What to run after `code` when only the noise is new.
  const std::vector<Instruction>& code_again() const {
    return noisy_code.empty() ? code : noisy_code;
  }

  struct Load {
    Op kind;
    int index, slot;
  };

  // A covariate picks an element by bisection, so only one way down the tree of selects is taken.
  struct Fork {
    int subscript;  // its slot
    double cut;
    int below, above;  // a slot, or the complement of another fork's number
  };
  struct Pick {
    int fork, slot;
  };

  // Inputs are copied into the shared bank, and picks and then code complete it.
  struct Stage {
    std::vector<Load> loads;
    std::vector<Pick> picks;
    std::vector<Instruction> code;
  };

  // The bank starts with its constants.
  std::vector<double> shared_start;
  Stage each_run, each_length, each_step;
  std::vector<Fork> forks;
  // The slots that `code` reads: those that change with each step, and the rest.
  std::vector<int> broadcast, lasting_broadcast;

  std::vector<Instruction> code;
  // What other noise changes, for the same states. Empty if no noise is read.
  std::vector<Instruction> noisy_code;
  int scratch_count = 0, output_count = 0;

  // What Functions writes to the shared and the scratch bank before the code runs.
  std::vector<CallSlot> shared_calls, calls;
};

}  // namespace ipf
