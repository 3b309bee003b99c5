// One translation unit: see Makevars.
#include "proposals/learned/learned_proposal.cpp"
#include "proposals/learned/learner.cpp"
#include "proposals/learned/linear_step.cpp"
#include "proposals/learned/look_ahead.cpp"
#include "proposals/learned/mixture_tally.cpp"
#include "proposals/learned/pool.cpp"
#include "proposals/learned/row_mixture.cpp"
