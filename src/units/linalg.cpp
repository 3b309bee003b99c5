// One translation unit: see Makevars.
#include "linalg/dense.cpp"
#include "linalg/lu.cpp"
