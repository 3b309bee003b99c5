// One translation unit: see Makevars.
#include "random/lattice.cpp"
#include "random/resample.cpp"
#include "random/stream.cpp"
#include "random/weights.cpp"
