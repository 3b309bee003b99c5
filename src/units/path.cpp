// One translation unit: see Makevars.
#include "path/path.cpp"
#include "path/feedback.cpp"
#include "path/linearisation.cpp"
#include "path/log_scale.cpp"
#include "path/point_tapes.cpp"
#include "path/solver.cpp"
#include "path/sweep.cpp"
