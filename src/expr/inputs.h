// What a tape reads. A leaf of the graph names an input by its kind and its index within that kind,
// so nothing else needs to know where any of them is stored.
#pragma once

#include <cstddef>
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

// A run of knots, each with a column of values and of the slopes from there on.
struct Covariates {
  double at(const int index, const double time) const {
    if (slopes == nullptr) return values[index];
    int knot = 0;
    while (knot < later_knots && times[knot + 1] <= time) ++knot;
    const std::ptrdiff_t place = std::ptrdiff_t{knot} * count + index;
    return values[place] + slopes[place] * (time - times[knot]);
  }

  const double* values = nullptr;
  const double *slopes = nullptr, *times = nullptr;  // null if the values hold for any time
  int count = 0, later_knots = 0;
};

// What is the same in every lane, but changes with the step or the record. A tape reads only the
// kinds that its nodes depend on, so the rest may be left out.
struct Inputs {
  double operator()(const Op kind, const int index) const {
    // clang-format off
    switch (kind) {
      case Op::time:
      case Op::step_start: return time;
      case Op::step_length: return step_length;
      case Op::propagator: return propagators[index];
      case Op::covariate: return covariates.at(index, time);
      case Op::covariate_midway: return covariates.at(index, time + step_length / 2);
      case Op::covariate_after: return covariates.at(index, time + step_length);
      case Op::datum: return data == nullptr ? kNaN : data[index];
      case Op::whitening: return whitening[index];
      case Op::state: return state[index];
      case Op::noise: return noise[index];
      case Op::adjoint: return adjoint[index];
      default: return kNaN;
    }
    // clang-format on
  }

  double time = 0, step_length = 0;
  Covariates covariates;
  const double* data = nullptr;                               // null if all are missing
  const double *propagators = nullptr, *whitening = nullptr;  // see Parameters
  // For a tape whose lanes are directions, and which so has one particle.
  const double *state = nullptr, *noise = nullptr, *adjoint = nullptr;
};

}  // namespace ipf
