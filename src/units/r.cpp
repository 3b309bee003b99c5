// One translation unit: see Makevars.
#include "r/convert.cpp"
#include "r/run.cpp"
#include "r_estimate.cpp"
#include "r_filter.cpp"
#include "r_forecast.cpp"
#include "r_model.cpp"
#include "r_random.cpp"
#include "r_sample.cpp"
