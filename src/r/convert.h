// Conversions between R's objects and the core's. The R code has validated them all.
#pragma once

#include <Rcpp/Lightest>
#include <functional>
#include <vector>

#include "methods/methods.h"
#include "model/schedule.h"
#include "smc/loop.h"

// The graph of a compiled model at some parameter values, and the ids that R's nodes have in it.
struct BoundGraph {
  BoundGraph(const Rcpp::List& graph, const std::vector<double>& params);
  ipf::NodeIds ids(SEXP nodes) const;

  ipf::Graph graph;

 private:
  ipf::NodeIds translation_;
};

ipf::Model as_model(const Rcpp::List& bound);
ipf::Schedule as_schedule(const Rcpp::List& schedule);
ipf::Method as_method(std::string name, const Rcpp::NumericVector& options);
ipf::ResamplingRule as_rule(const Rcpp::List& settings);
// A whole number below 2^53, and the replicate, counted from 0.
ipf::Seed as_seed(double seed, int replicate = 0);

// Checks for interrupts, and passes the fraction done to `progress` unless that is NULL.
ipf::Workers make_workers(int threads, SEXP progress);

Rcpp::List wrap_reports(const std::vector<ipf::RowReport>& reports);
