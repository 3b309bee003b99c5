// What the entry points of the particle methods share.
#pragma once

#include <memory>
#include <vector>

#include "r/convert.h"

// A row for each particle.
Rcpp::NumericMatrix wrap_states(const ipf::Cloud& cloud);

// The parts of a run. It continues from `settings$state` if there is one.
struct Run {
  Run(const Rcpp::List& source, const Rcpp::List& settings, SEXP progress);

  int first_row() const { return state.latest().next_row; }
  int row_count() const { return task.schedule.row_count(); }
  int state_count() const { return task.problem.model.state_count; }
  Rcpp::List saved_state() const;

  // Over all the rows that are left.
  std::vector<ipf::RowReport> filter(const std::vector<ipf::Recorder*>& recorders) {
    return method.filter().filter(state, row_count(), recorders);
  }

  const Task task;
  ipf::Workers workers;
  const ipf::Method method;
  ipf::FilterState state;
};

// Numeric vectors of one length, for recorders to write to.
struct Columns {
  Columns(int count, R_xlen_t length);

  Rcpp::List list;
  std::vector<double*> pointers;
};

// The summaries and particles of the rows that a run has yet to cover.
class Estimates {
 public:
  Estimates(Run& run, const Rcpp::List& settings);

  std::vector<ipf::Recorder*> recorders() { return {&summariser_, &keeper_}; }
  Rcpp::List wrap(const Rcpp::List& reports) const;

 private:
  const int first_kept_;
  const R_xlen_t kept_;
  Columns summaries_, weight_, particles_;
  ipf::SummaryRecorder summariser_;
  ipf::ParticleRecorder keeper_;
};
