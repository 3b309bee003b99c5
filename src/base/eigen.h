// The parts of Eigen that are used. As system headers they spare users a thousand warnings about
// Eigen's own code, and hide none about ours.
#pragma once
#pragma GCC system_header

#include <Eigen/Core>
