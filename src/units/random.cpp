// One translation unit: see Makevars.
#include "random/resample.cpp"
#include "random/stream.cpp"
#include "random/weights.cpp"
