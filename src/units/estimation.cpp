// One translation unit: see Makevars.
#include "estimation/increments.cpp"
#include "estimation/robbins_monro.cpp"
