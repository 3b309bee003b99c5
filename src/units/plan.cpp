// One translation unit: see Makevars.
#include "plan/blend.cpp"
#include "plan/chain.cpp"
#include "plan/modes.cpp"
#include "plan/pilot.cpp"
