// Comparisons and roundings of the time, which can change within a step.
#pragma once

#include <vector>

#include "expr/runner.h"

namespace ipf {

// `nodes` as the steps should see them. A switch at a known time takes its value in the middle of
// the step, as steps end there (see SwitchFinder). For any other, the node is averaged over the
// parts of the step on either side, so it is continuous in what moves the switch. Only the `steady`
// nodes may do that.
NodeIds across_switches(Graph& graph, const NodeIds& nodes, const std::vector<bool>& steady);

// Finds the times of the switches in some nodes that depend on nothing but the time and covariates,
// and whose sides are piecewise linear in it.
class SwitchFinder {
 public:
  SwitchFinder() = default;
  SwitchFinder(Graph graph, const NodeIds& nodes);

  bool is_empty() const { return rounds_.empty(); }

  // Those strictly between two times, in order, but no more than `most`.
  std::vector<double> between(double from, double to, Covariates covariates, double most) const;

 private:
  std::vector<bool> rounds_;  // whether each changes at every whole number, and not only at 0
  Tape levels_;               // what it compares, and then the slope of that
};

}  // namespace ipf
