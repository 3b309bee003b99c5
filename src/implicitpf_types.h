// Rcpp includes this first in RcppExports.cpp, which lets it do there what linalg/eigen.h does.
#pragma once
#pragma GCC system_header

#include <RcppEigen.h>
