// R leaves a failed allocation by a jump, which would skip the destructors of C++.
#pragma once

#include <Rcpp/Light>

#include <functional>

// Filled with NA. It throws std::bad_alloc if R has no room.
Rcpp::NumericVector new_numbers(R_xlen_t length);

// Calls code that makes R's objects. An error or an interrupt there becomes an exception.
SEXP guarded(const std::function<SEXP()>& make);
