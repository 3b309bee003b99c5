// One translation unit: see Makevars.
#include "model/model.cpp"
#include "model/schedule.cpp"
