// When things happen, and the data. Nothing here depends on the parameters.
//
// The table of steps is stored by segments, which are runs of equal steps. Four facts are separate:
// a step ends wherever a segment does, resets and events are segments of their own, the loop stops
// and reports at a row, and a row observes only if it has records.
#pragma once

#include <algorithm>
#include <vector>

#include "base/dense.h"
#include "model/model.h"

namespace ipf {

struct Segment {
  StepKind kind;
  int step_count;
  double start, step_length;
  int first_knot, last_knot;  // between which its covariates are read
  int record;                 // that it lands on, or -1
  int length_index;           // among Tables::lengths
  int first_place = 0;        // of its first step among those that lead to its row
};

struct Step {
  int row, place;      // the row that it leads to, and its place among the steps that do
  int segment, index;  // its segment, and its place in that
  StepKind kind;
};

// The rows from `first` up to, but not including, `end`.
struct Window {
  int first = 0, end = 0;
  int size() const { return end - first; }
};

// What the schedules of all the subjects point into.
struct Tables {
  // A column for each knot. An event has one to itself, where flags and amounts follow the
  // covariates.
  std::vector<double> knot_times;
  Matrix knot_values, knot_slopes;

  // A column for each record, which is one replicate of a row's data, followed by its covariates.
  Matrix records;
  // Records of one pattern have the same correlated errors, and each pattern has an example.
  std::vector<int> patterns, examples;

  Matrix row_covariates;
  std::vector<double> lengths;  // the distinct lengths of step, if the scheme needs them
};

// Of one subject.
struct Schedule {
  int row_count() const { return static_cast<int>(times.size()); }

  bool observed(const Window rows) const {
    return first_record[rows.first] < first_record[rows.end];
  }
  bool observed(const int row) const { return observed({row, row + 1}); }

  // How many steps lead to a row. There is at least one.
  int length(const int row) const {
    const Segment& last = segments[first_segment[row + 1] - 1];
    return last.first_place + last.step_count;
  }

  Step step_at(const int row, const int place) const {
    const auto is_before = [](const int at, const Segment& later) {
      return at < later.first_place;
    };
    const auto found =
        std::upper_bound(segments.begin() + first_segment[row] + 1,
                         segments.begin() + first_segment[row + 1], place, is_before) -
        1;
    return {row, place, static_cast<int>(found - segments.begin()), place - found->first_place,
            found->kind};
  }

  // For the dynamics alone, and for methods that meet exact data in their own way.
  Schedule without_landings() const {
    Schedule plain = *this;
    for (Segment& segment : plain.segments) {
      segment.record = -1;
      if (segment.kind == kLandingStep) segment.kind = kTimeStep;
    }
    return plain;
  }

  // For each row. The two lists of firsts go on to one past the last.
  std::vector<double> times;
  std::vector<int> first_segment, first_record;

  std::vector<Segment> segments;

  const Tables* tables = nullptr;
  int rows_before = 0;  // those of the earlier subjects
};

}  // namespace ipf
