// A step that lands on data without error.
//
// Each such series takes one direction of the step's noise, along which its value changes fastest
// and the earlier series' values do not. The noise's component t in that direction is solved for,
// and the rest is drawn. The datum's density is then N(t) / slope. So the step leaves t and the log
// of the slope in two further states, on which the series is an ordinary observation.
#pragma once

#include "model/equations.h"

namespace ipf {

struct Landing {
  NodeIds next;
  std::vector<int> unreached;  // the series that no noise of the step bears on
};

// `next` is the same step without data. Series that are missing take no direction.
Landing land(Graph& graph, const Equations& equations, const NodeIds& next);

}  // namespace ipf
