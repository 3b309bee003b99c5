// The model, its parameters and its schedules, from the lists that R has checked.
#pragma once

#include <vector>

#include "r/convert.h"

// R's table of nodes as a graph, and the ids that its nodes have there.
struct ImportedGraph {
  explicit ImportedGraph(const Rcpp::List& table);

  ipf::NodeIds ids(SEXP nodes) const;

  ipf::Graph graph;

 private:
  ipf::NodeIds translation_;
};

// What R holds a pointer to between runs.
struct CompiledModel {
  explicit CompiledModel(const Rcpp::List& compiled);

  const ImportedGraph source;
  const ipf::Model model;
};

const CompiledModel& as_compiled(SEXP core);

// From the list that bind_model() makes.
ipf::Bindings as_bindings(const Rcpp::List& bound);

// From a matrix with a column of inputs for each, or a list of what bind_model() makes.
std::vector<ipf::Bindings> as_binding_sets(SEXP source);

// From the list that prepare_run() makes, which keeps the model alive.
struct Task {
  explicit Task(const Rcpp::List& task);
  Task(const Task&) = delete;
  Task& operator=(const Task&) = delete;

  int subject_count() const { return static_cast<int>(schedules.size()); }
  ipf::Problem problem(const int subject = 0) const {
    return {model, parameters, schedules.at(subject), control};
  }
  std::vector<ipf::Problem> problems() const;

  // Other parameters, as for as_binding_sets().
  std::vector<ipf::Parameters> as_sets(SEXP source) const;

  const CompiledModel& compiled;
  const ipf::Model& model;
  const ipf::Tables tables;
  const std::vector<ipf::Schedule> schedules;
  const std::vector<std::string> keys;  // of the subjects' streams; empty without subjects
  const ipf::Parameters parameters;
  const ipf::Control control;
  const ipf::ParameterSets own;  // from any `sets` in the list
};
