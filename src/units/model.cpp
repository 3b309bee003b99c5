// One translation unit: see Makevars.
#include "model/model.cpp"
#include "model/timeline.cpp"
