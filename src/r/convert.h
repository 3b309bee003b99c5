// Conversions between R's objects and the core's. The R code has validated them all.
#pragma once

#include <Rcpp/Light>  // the lighter ones drop the class of an exception, which call_core() reads

#include <map>
#include <string>
#include <vector>

#include "methods/methods.h"
#include "model/problem.h"
#include "r/memory.h"

ipf::Vector as_vector(const Rcpp::NumericVector& values);
ipf::Matrix as_matrix(SEXP values);
Rcpp::NumericVector wrap_vector(const ipf::Vector& values);
Rcpp::NumericMatrix wrap_matrix(const ipf::Matrix& values);

std::map<std::string, double> as_named_numbers(const Rcpp::NumericVector& options);
ipf::MethodSettings as_method(const Rcpp::List& settings);

// A whole number below 2^53, and the replicate, counted from 0.
ipf::Seed as_seed(double seed, int replicate = 0);

// The FNV-1a hash of a subject's name, so that its draws owe nothing to the other subjects.
std::uint64_t hash_of(const std::string& key);

// Checks for interrupts, and passes the fraction done to `progress` unless that is NULL.
ipf::Workers make_workers(int threads, SEXP progress);

// What a run over one subject gave.
struct Outcome {
  int first_row = 0;  // among all the subjects' rows
  std::vector<ipf::RowReport> reports;
  ipf::Variances variances{};
};

Rcpp::List wrap_reports(const std::vector<Outcome>& outcomes);
