// One translation unit: see Makevars.
#include "base/control.cpp"
#include "base/dense.cpp"
#include "base/kernels.cpp"
#include "base/lattice.cpp"
#include "base/lu.cpp"
#include "base/op.cpp"
#include "base/stream.cpp"
#include "base/workers.cpp"
