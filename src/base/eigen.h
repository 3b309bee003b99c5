// The parts of Eigen that are used.
#pragma once

#include <Eigen/Core>
