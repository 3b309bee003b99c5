// Runs the exact filter until a lack of noise has worn its cloud out, and the tracker from then on.
// The tracker starts from the first row, so it inherits nothing from that cloud. What has been
// reported stands.
#pragma once

#include <memory>

#include "smc/filter.h"

namespace ipf {

// Its reports have one more note, `approximate`. Those of the proposal are NaN where that is 1.
std::unique_ptr<Filter> with_tracking(std::unique_ptr<Filter> exact, const Proposal& proposal,
                                      const Problem& problem, Workers& workers);

}  // namespace ipf
