// Finds the states of a guide that are better read on the scale of their logarithms.
#pragma once

#include "path/linearisation.h"

namespace ipf {

// For a guide of one row. It covers no step if there are none.
LogScale choose_log_scale(const Problem& problem, const Guide& guide, Linearisation& local);

}  // namespace ipf
