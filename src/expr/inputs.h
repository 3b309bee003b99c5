// What a tape reads. A leaf of the graph names an input by its kind and its index within that kind,
// so nothing else needs to know where any of them is stored.
#pragma once

#include <memory>
#include <vector>

#include "base/op.h"
#include "expr/functions.h"

namespace ipf {

// What stays the same through a run.
struct Bindings {
  std::vector<double> params;
  std::shared_ptr<Functions> functions;  // null unless the graph has calls
};

// What is the same in every lane, but changes with the step or the record. A tape reads only the
// kinds that its nodes depend on, so the rest may be left out.
struct Inputs {
  double operator()(const Op kind, const int index) const {
    // clang-format off
    switch (kind) {
      case Op::time: return time;
      case Op::step_length: return step_length;
      case Op::elapsed: return elapsed;
      case Op::reset: return resets == nullptr ? 0 : resets[index];
      case Op::covariate: return covariates[index];
      case Op::covariate_slope: return covariate_slopes[index];
      case Op::datum: return data[index];
      case Op::precision: return precisions[index];
      case Op::state: return state[index];
      case Op::noise: return noise[index];
      case Op::adjoint: return adjoint[index];
      default: return kNaN;
    }
    // clang-format on
  }

  double time = 0, step_length = 0;
  double elapsed = 0;  // since the time at which `covariates` hold
  const double *resets = nullptr, *covariates = nullptr, *covariate_slopes = nullptr;
  const double *data = nullptr, *precisions = nullptr;
  // For a tape whose lanes are directions, and which so has one particle.
  const double *state = nullptr, *noise = nullptr, *adjoint = nullptr;
};

}  // namespace ipf
