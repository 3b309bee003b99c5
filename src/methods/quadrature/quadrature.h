// The likelihood by quadrature, for many sets of parameters.
#pragma once

#include <vector>

#include "methods/quadrature/grid_filter.h"

namespace ipf {

struct QuadratureResult {
  Vector log_liks;  // for each set; NaN where it would take too much work
  Matrix terms;     // a column for each, with what each row adds
  double work = 0;  // for the first, in normal densities
};

// `chains` are those of the subjects' model.
QuadratureResult integrate_on_grids(const std::vector<Chain>& chains,
                                    const std::vector<Problem>& subjects,
                                    const std::vector<Parameters>& sets, GridRule rule,
                                    Workers& workers);

}  // namespace ipf
