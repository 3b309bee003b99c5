// What the entry points of the filters share: a run over each subject.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "r/saved_state.h"
#include "r/task.h"

// Threads divide the subjects, or the particles of a single one.
class Run {
 public:
  // A run that calls R, as the functions of a model do, takes the subjects in turn.
  Run(const Rcpp::List& source, const Rcpp::List& settings, SEXP progress, bool calls_r = false);

  // Calls body(subject, problem, workers), which gives that subject's Outcome.
  using Body = std::function<Outcome(int, const ipf::Problem&, ipf::Workers&)>;
  void for_each_subject(const Body& body);
  // Of that, with any other parts.
  Rcpp::List wrap(const std::function<Rcpp::List()>& others = [] { return Rcpp::List(); }) const;

  // The subject's element of `settings$state`, or NULL.
  SEXP saved(int subject) const;

  const Task task;

 protected:
  const Rcpp::List settings_;

 private:
  const bool calls_r_;
  ipf::Workers workers_;
  std::vector<Outcome> outcomes_;
};

// A run of a method that keeps particles.
class CloudRun : public Run {
 public:
  CloudRun(const Rcpp::List& source, const Rcpp::List& settings, SEXP progress,
           bool calls_r = false);

  // Where a subject begins. It can be taken once.
  ipf::FilterState take_state(int subject);
  int first_row(const int subject) const { return first_rows_[subject]; }

  ipf::MethodSettings method;
  // Those that a result keeps, and those that are moved, which may be more.
  const int particles, cloud_size;
  // For each subject, and then for all: how many rows those before it have yet to cover.
  std::vector<R_xlen_t> rows_ahead{0};

 private:
  const ipf::Seed seed_;
  std::vector<ipf::FilterState> states_;
  std::vector<int> first_rows_;
};

// Numeric vectors of one length, for recorders to write to.
struct Columns {
  Columns(int count, R_xlen_t length);

  std::vector<double*> from(R_xlen_t offset) const;

  Rcpp::List list;

 private:
  std::vector<double*> pointers_;
};

// What is reported: the nodes `task$variables`, or without any the first `task$state_count` states.
struct Reported {
  Reported(const Task& task, const Rcpp::List& source);

  const ipf::NodeIds nodes;
  const int count;
  std::optional<ipf::Tape> tape;
};

// Of the columns `lower`, `upper` and `median`, and then any `probs`.
std::vector<double> as_probabilities(const Rcpp::List& settings);

// The summaries and particles of the rows that a run has yet to cover.
class Estimates {
 public:
  Estimates(const CloudRun& run, const Rcpp::List& source, const Rcpp::List& settings);

  struct Recorders {
    std::vector<ipf::Recorder*> all() { return {&summariser, &keeper}; }

    ipf::SummaryRecorder summariser;
    ipf::ParticleRecorder keeper;
  };
  Recorders recorders(int subject, ipf::Workers& workers) const;
  Rcpp::List wrap() const;

 private:
  const CloudRun& run_;
  const Reported reported_;
  const std::vector<double> probabilities_;
  const bool keeps_all_;
  const Columns summaries_, weight_, particles_;
};
