// Doses: amounts that reach a state after a delay, at once or spread evenly.
//
// The steps are fixed before a delay is known, so the last few doses of each event are inputs, and
// each step takes what falls within it.
#pragma once

#include "model/equations.h"
#include "model/scheme.h"

namespace ipf {

// time_step(), with the doses that are on their way. One that arrives within a step is divided
// between its two ends, so the step is continuous in the delay.
TimeStep dosed_step(Graph& graph, const Equations& equations, bool rises = false);

// Comparisons that switch where a dose begins or ends.
NodeIds dose_switches(Graph& graph, const Equations& equations);

struct DosedEvents {
  NodeIds next;
  bool has_steady_state = true;  // whether the dosed states are few, linear and without noise
};

// The state after events, with what a dose gives at once, or with the steady state of its regimen.
DosedEvents dosed_events(Graph& graph, const Equations& equations);

}  // namespace ipf
