// How improbable a row's data are, on one scale for every family.
#pragma once

#include <array>
#include <cmath>

#include "model/problem.h"

namespace ipf {

struct Misfit {
  // By how much the deviance passes twice its expected value and one more, in units that do not
  // grow with the data. It is negative for over nine rows in ten, and a sum over rows that is large
  // shows that they do not fit (Page 1954).
  double surprise() const { return count > 0 ? (deviance - 2 * count - 1) / std::sqrt(count) : 0; }

  // Given a draw from the posterior, it is about chi-square with `count` degrees of freedom.
  double deviance = 0, count = 0;
};

// Each thread needs its own.
class MisfitGauge {
 public:
  explicit MisfitGauge(const Problem& problem)
      : problem_(problem), runner_(problem.runner(problem.model.misfit)) {}

  Misfit at(const int row, const double* state) {
    const Schedule& schedule = problem_.schedule;
    Misfit total;
    for (int record = schedule.first_record[row]; record < schedule.first_record[row + 1];
         ++record) {
      std::array<double, 2> terms{};
      runner_.share(problem_.record_inputs(row, record));
      runner_.point(state, nullptr, terms.data());
      if (!std::isnan(terms[0])) total = {total.deviance + terms[0], total.count + terms[1]};
    }
    return total;
  }

 private:
  const Problem problem_;
  Runner runner_;
};

}  // namespace ipf
