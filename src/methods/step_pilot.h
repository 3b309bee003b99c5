// Chooses the steps of the automatic scheme, by following a few particles through a subject's rows.
//
// They cross each panel of time in some steps and in twice as many, with the same noise. The finer
// run is made again with the difference of each pair of noises reversed, which cancels most of the
// random part of the difference (Giles and Szpruch 2014). What is left gives the error in the
// moments of the states, and of what the next row observes, and so the steps that the panel needs.
// The steps up to a row with data owe nothing to later rows.
#pragma once

#include <vector>

#include "base/workers.h"
#include "model/problem.h"

namespace ipf {

// Equal steps within a segment of the schedule.
struct Panel {
  int segment, step_count;
  double start, step_length;
};

struct ChosenSteps {
  std::vector<Panel> panels;    // for the segments that take time, in order
  std::vector<int> unresolved;  // the rows before which no affordable steps were fine enough
  double count = 0;             // of all the steps. The search ends once that passes `most_steps`
};

// `tolerance` is the error in each row's log-likelihood, as a standard deviation.
ChosenSteps choose_steps(const Problem& problem, double tolerance, double most_steps,
                         Workers& workers);

}  // namespace ipf
