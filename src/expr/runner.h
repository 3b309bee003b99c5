// Executes a tape, for one particle or for a block.
#pragma once

#include <vector>

#include "base/lane_matrix.h"
#include "expr/inputs.h"
#include "expr/tape.h"

namespace ipf {

// The working memory of one tape for one thread. Outputs must not overlap inputs.
class Runner {
 public:
  // Computes the terms that depend on the parameters alone.
  Runner(const Tape& tape, const Bindings& bindings);

  // Computes the terms that all particles share. It holds for the calls that follow.
  void share(const Inputs& inputs);

  // For one particle, with a plain vector for each argument.
  void point(const double* state, const double* noise, double* out,
             const double* adjoint = nullptr);
  // The same after a call of point() for this state, which leaves less to do.
  void point_again(const double* state, const double* noise, double* out);

  // For a block, with rows for each argument.
  void block(const double* state, const double* noise, double* out, int lanes,
             const double* adjoint = nullptr);
  // The same after a call of block() for these states, which leaves less to do.
  void block_again(const double* state, const double* noise, double* out, int lanes);
  // For a tape of states alone, which calls no function. Its rows have a packed_length() of
  // `lanes`.
  void packed_block(const double* state, double* out, int lanes);
  // The shared bank, for code that is made from the tape's own, with room for `extra` more values.
  double* shared_bank(std::size_t extra);

 private:
  bool load(const Tape::Stage& stage, const Inputs& inputs);  // whether any changed
  void complete(const Tape::Stage& stage);
  void recall_or_complete(double step_number);
  void widen(const std::vector<int>& slots);
  void prepare_block(const double* state, int lanes);
  void run_block(const std::vector<Instruction>& code, const double* state, const double* noise,
                 double* out, int lanes, const double* adjoint);

  const Tape* tape_;
  Functions* functions_;
  std::vector<double> shared_, scratch_, recent_;
  LaneMatrix wide_shared_, wide_scratch_;
  Occasion occasion_;  // of the calls
  double step_length_ = kNaN;
  bool widened_ = false, lasting_widened_ = false;
};

}  // namespace ipf
