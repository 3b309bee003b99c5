// One translation unit: see Makevars.
#include "path/linearisation.cpp"
#include "path/path.cpp"
#include "path/solver.cpp"
#include "path/sweep.cpp"
