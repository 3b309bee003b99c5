// One translation unit: see Makevars.
#include "model/model.cpp"
#include "model/derivative.cpp"
#include "model/functions.cpp"
#include "model/graph.cpp"
#include "model/op.cpp"
#include "model/runner.cpp"
#include "model/tape.cpp"
#include "model/timeline.cpp"
