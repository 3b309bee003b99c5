// Conversions between R's objects and the core's. The R code has validated them all.
#pragma once

#include <Rcpp/Lightest>

#include <map>
#include <string>
#include <vector>

#include "methods/methods.h"
#include "model/problem.h"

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

// `functions` is NULL, or the `functions` of a table of nodes.
ipf::Bindings as_bindings(const ImportedGraph& source, SEXP functions,
                          const std::vector<double>& params);

// The parts of a problem, from the list that prepare_run() makes. That list keeps the model alive.
struct Task {
  explicit Task(const Rcpp::List& task);
  Task(const Task&) = delete;
  Task& operator=(const Task&) = delete;

  const CompiledModel& compiled;
  const ipf::Parameters parameters;
  const ipf::Schedule schedule;
  const ipf::Control control;
  const ipf::Problem problem{compiled.model, parameters, schedule, control};
};

ipf::Vector as_vector(const Rcpp::NumericVector& values);
ipf::Matrix as_matrix(SEXP values);
Rcpp::NumericVector wrap_vector(const ipf::Vector& values);
Rcpp::NumericMatrix wrap_matrix(const ipf::Matrix& values);

std::map<std::string, double> as_named_numbers(const Rcpp::NumericVector& options);
ipf::MethodSettings as_method(const Rcpp::List& settings);

// A whole number below 2^53, and the replicate, counted from 0.
ipf::Seed as_seed(double seed, int replicate = 0);

// Checks for interrupts, and passes the fraction done to `progress` unless that is NULL.
ipf::Workers make_workers(int threads, SEXP progress);

// `variance` is that of the log-likelihood, if it was estimated.
Rcpp::List wrap_reports(const std::vector<ipf::RowReport>& reports, double variance = ipf::kNaN);
