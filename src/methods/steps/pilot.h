// Chooses the steps of the automatic scheme, by following a few particles through a subject's rows.
// The steps up to a row with data owe nothing to later rows.
#pragma once

#include "base/workers.h"
#include "methods/steps/panels.h"
#include "model/problem.h"

namespace ipf {

// `tolerance` is the error in each row's log-likelihood, as a standard deviation. `report` is told
// of each row as it begins.
ChosenSteps choose_steps(const Problem& problem, double tolerance, double most_steps,
                         Workers& workers, const std::function<void(int row)>& report);

}  // namespace ipf
