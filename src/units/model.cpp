// One translation unit: see Makevars.
#include "model/model.cpp"
#include "model/problem.cpp"
#include "model/scheme.cpp"
