// Where subjects have parameters of their own, a change in one leaves most of them as they were.
#pragma once

#include <vector>

#include "model/problem.h"

namespace ipf {

// Those of some sets that differ in what one subject reads.
struct DistinctSets {
  std::vector<int> firsts;  // the first set of each kind
  std::vector<int> kinds;   // of each set, as a place among those
};

class ParameterUse {
 public:
  explicit ParameterUse(const std::vector<Problem>& subjects);

  DistinctSets distinct(int subject, const std::vector<Parameters>& sets) const;

  // For each subject, the parameters that it reads. It is empty if they may all read the same.
  std::vector<std::vector<int>> read;
};

}  // namespace ipf
