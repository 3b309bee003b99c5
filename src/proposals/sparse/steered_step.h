// A guided step as one pass over the states. The step's tape runs with the path's noise, that
// landing steers the draws, and the tape runs again with them. Done one after another, each would
// take all the states through the cache. Here each draw has its own part of the code before and
// after it, so that only its neighbours' rows are in use.
#pragma once

#include <vector>

#include "proposals/sparse/neighbourhood.h"

namespace ipf {

struct SteeredStep {
  SteeredStep(const Transition& step, const StepPatterns& patterns);

  // It reads the path's noise, and then the path's landing, after the tape's own shared values.
  std::vector<Instruction> code;
  // Each noise is drawn when the code has run to its stop.
  std::vector<std::size_t> stops;
  // The scratch rows of the noises, and of what the entries of the two patterns multiply.
  std::vector<int> noise_rows, steering_rows, coupling_rows;
  int scratch_count = 0;
};

}  // namespace ipf
