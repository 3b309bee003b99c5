// The data, and the steps that lead to each of its rows.
#pragma once

#include <cstdint>
#include <vector>

#include "model/model.h"

namespace ipf {

struct Step {
  int row;
  int index;  // among the Euler steps that lead to the row; -1 for the initial draw

  // Its place among all the steps that lead to the row, the initial draw included.
  int place() const { return index + (row == 0 ? 1 : 0); }
  StepKind kind() const { return index < 0 ? kInitialStep : kEulerStep; }
};

// The rows from `first` up to, but not including, `end`.
struct Window {
  int first = 0, end = 0;

  int size() const { return end - first; }
};

// A row is one time. It has a record for each replicate that holds any data.
struct Schedule {
  double start = 0;
  std::vector<double> times;
  std::vector<int> step_counts;
  int covariate_count = 0, record_width = 0;
  std::vector<double> covariates;  // row after row
  std::vector<double> records;     // record after record
  std::vector<int> first_record;   // of each row, and one past the last

  int row_count() const { return static_cast<int>(times.size()); }
  int shared_count() const { return kFirstCovariate + covariate_count + record_width; }
  bool observed(const int row) const { return first_record[row] < first_record[row + 1]; }
  bool observed(Window window) const;
  Step first_step(const int row) const { return {row, row == 0 ? -1 : 0}; }
  Step step_at(const int row, const int place) const {
    return {row, first_step(row).index + place};
  }
  // The steps that lead to a row, the initial draw included.
  int length(const int row) const { return step_counts[row] + (row == 0 ? 1 : 0); }

  void share_step(Step step, double* shared) const;
  void share_record(int row, int record, double* shared) const;
};

}  // namespace ipf
