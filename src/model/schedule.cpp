#include "model/schedule.h"

#include <algorithm>

namespace ipf {

bool Schedule::observed(const Window window) const {
  return first_record[window.first] < first_record[window.end];
}

void Schedule::share_step(const Step step, double* shared) const {
  const double from = step.row == 0 ? start : times[step.row - 1];
  const int count = std::max(step_counts[step.row], 1), done = std::max(step.index, 0);
  shared[kStepLength] = (times[step.row] - from) / count;
  shared[kTime] = from + done * shared[kStepLength];
  shared[kAfterRow] = step.row > 0 && step.index == 0 ? 1 : 0;
  const double* after = covariates.data() + std::ptrdiff_t{step.row} * covariate_count;
  const double* before = step.row == 0 ? after : after - covariate_count;
  for (int i = 0; i < covariate_count; ++i) {
    shared[kFirstCovariate + i] = before[i] + (after[i] - before[i]) * done / count;
  }
}

void Schedule::share_record(const int row, const int record, double* shared) const {
  shared[kTime] = times[row];
  std::copy_n(covariates.data() + std::ptrdiff_t{row} * covariate_count, covariate_count,
              shared + kFirstCovariate);
  std::copy_n(records.data() + std::ptrdiff_t{record} * record_width, record_width,
              shared + kFirstCovariate + covariate_count);
}

}  // namespace ipf
