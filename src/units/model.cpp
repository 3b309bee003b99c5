// One translation unit: see Makevars.
#include "model/model.cpp"
#include "model/exponential.cpp"
#include "model/landing.cpp"
#include "model/linear_part.cpp"
#include "model/problem.cpp"
#include "model/scheme.cpp"
#include "model/stability.cpp"
