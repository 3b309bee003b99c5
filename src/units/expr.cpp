// One translation unit: see Makevars.
#include "expr/derivative.cpp"
#include "expr/functions.cpp"
#include "expr/graph.cpp"
#include "expr/runner.cpp"
#include "expr/sparse.cpp"
#include "expr/tape.cpp"
