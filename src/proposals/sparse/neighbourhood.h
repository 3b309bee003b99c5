// Which states are neighbours, by the model's own formulas, and the patterns that follow from that.
#pragma once

#include <optional>
#include <vector>

#include "model/problem.h"
#include "proposals/sparse/pattern.h"

namespace ipf {

// Each state is linked to itself, and to those that it shares a step's formula, a noise or an
// observation with. There is nothing unless the model is one for sparse guides.
std::optional<Pattern> sparse_links(const Model& model, const Control& control);

// The next neighbourhood to try, which is about half as large again, unless there is no room for
// that. There is nothing if it cannot grow.
std::optional<Pattern> widened(const Pattern& near, const Pattern& links, const Control& control);

// For one kind of step, whose Jacobians are A in the state and B in the noise. See SparseSweep.
// It takes the noises from the last to the first, so that a draw goes through memory in order.
struct StepPatterns {
  StepPatterns(const TransitionDerivatives& step, int noises, const Pattern& near);

  Rearranged in_state_flipped, in_noise, in_noise_flipped;  // A', B and B'
  Rearranged mixed, noise_curvature;  // the step's Hessian in state and noise, and in noise twice
  Pattern gain, lower;                // G, and L without its diagonal
  Rearranged steering, coupling;      // their transposes, with the noises in their own order
};

struct Neighbourhood {
  Neighbourhood(const Model& model, Pattern pairs);

  Pattern near;                     // the pairs of states whose curvature is kept
  std::vector<int> opposite;        // the place of each one's transpose
  std::vector<StepPatterns> steps;  // by kind
};

}  // namespace ipf
