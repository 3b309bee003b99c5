// The law that linear dynamics settle to.
#pragma once

#include "model/equations.h"

namespace ipf {

// Gives the `stationary` states that law at the start, in place of standard normals. False unless
// their dynamics are linear, with noise that is free of them, and nothing else that moves bears on
// them. Where they are not stable it is NaN.
bool start_stationary(Equations& equations);

}  // namespace ipf
