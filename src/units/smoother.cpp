// One translation unit: see Makevars.
#include "smoother/smoother.cpp"
#include "smoother/history.cpp"
#include "smoother/moves.cpp"
#include "smoother/stretch.cpp"
