// One translation unit: see Makevars.
#include "smoother/history.cpp"
#include "smoother/moves.cpp"
#include "smoother/smoother.cpp"
#include "smoother/stretch.cpp"
