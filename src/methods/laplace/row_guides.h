// The best route through all of a subject's rows, by the default filter's plan, which searches each
// row for its modes.
#pragma once

#include <vector>

#include "base/workers.h"
#include "path/path.h"

namespace ipf {

// A guide for each row, with only its path and its feedback in force. Where none was found it has
// not `converged`. They are the same for any number of threads.
std::vector<Guide> find_row_guides(const Problem& problem, Workers& workers);

}  // namespace ipf
