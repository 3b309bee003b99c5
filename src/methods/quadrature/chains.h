// Splits a model into independent parts that each have one random number at a time.
#pragma once

#include <vector>

#include "model/model.h"

namespace ipf {

// Either one state that noise drives, or any states that follow from one initial noise. Its tapes
// number those states first, and then the states without noise that they read.
struct Chain {
  int state_count = 0;
  bool is_driven = false, has_initial_noise = false;
  // By kind. The step in time of a driven chain gives the mean of its first state, and after the
  // states the inverse and the logarithm of its sd.
  std::vector<Tape> steps;
  Tape observe;
};

// None if the model has no such form, or nothing random. States that the data do not depend on are
// left out.
std::vector<Chain> find_chains(const Model& model);

}  // namespace ipf
