// A tape is the list of instructions that computes some nodes of a graph. A Runner executes one.
#pragma once

#include <memory>
#include <vector>

#include "model/graph.h"
#include "model/instruction.h"
#include "simd/rows.h"

namespace ipf {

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

// The working memory of one tape for one thread. Outputs must not overlap inputs.
class Runner {
 public:
  explicit Runner(const Tape& tape);

  // Computes the terms that all particles share. It holds for the calls that follow.
  void share(const double* inputs);

  // For one particle, with a plain vector for each argument.
  void point(const double* state, const double* noise, double* out,
             const double* adjoint = nullptr);

  // For a block, with rows for each argument.
  void block(const double* state, const double* noise, double* out, int lanes);
  // The same after a call of block() for these states, which leaves less to do.
  void block_again(const double* state, const double* noise, double* out, int lanes);

 private:
  void run_block(std::size_t first, const double* state, const double* noise, double* out,
                 int lanes);

  const Tape* tape_;
  std::vector<double> shared_, scratch_;
  Rows wide_shared_, wide_scratch_;
  double time_ = kNaN;  // of the calls
  bool widened_ = false;
};

}  // namespace ipf
