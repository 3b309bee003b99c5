// The most probable path of one subject given all its data, for one set of parameters.
#pragma once

#include "base/workers.h"
#include "path/path.h"

namespace ipf {

// Searches afresh. The guide's `log_evidence` is Laplace's approximation, or -Inf if no path of
// finite cost was found.
Guide find_whole_path(const Problem& problem, double tolerance, Workers& workers);

// The same, from the guide that other parameters had.
Guide follow_whole_path(const Problem& problem, const Guide& earlier, double tolerance,
                        Workers& workers);

}  // namespace ipf
