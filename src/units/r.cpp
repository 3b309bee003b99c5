// One translation unit: see Makevars.
#include "r/convert.cpp"
#include "r/memory.cpp"
#include "r/run.cpp"
#include "r/saved_state.cpp"
#include "r/task.cpp"
#include "r_estimate.cpp"
#include "r_filter.cpp"
#include "r_forecast.cpp"
#include "r_laplace.cpp"
#include "r_model.cpp"
#include "r_quadrature.cpp"
#include "r_random.cpp"
#include "r_sample.cpp"
#include "r_steps.cpp"

// It opens the namespace Rcpp, so it comes last.
#include "RcppExports.cpp"
