#include "r/memory.h"

#include <exception>
#include <new>

// Catching R's error is slow beside a small allocation.
Rcpp::NumericVector new_numbers(R_xlen_t length) {
  constexpr R_xlen_t kSmall = 100000;
  const auto allocate = [](void* size) {
    return Rf_allocVector(REALSXP, *static_cast<R_xlen_t*>(size));
  };
  const auto give_up = [](SEXP, void*) { return R_NilValue; };
  SEXP made = guarded([&] {
    return length < kSmall ? allocate(&length)
                           : R_tryCatchError(allocate, &length, give_up, nullptr);
  });
  if (Rf_isNull(made)) throw std::bad_alloc();
  Rcpp::NumericVector numbers(made);
  numbers.fill(NA_REAL);
  return numbers;
}

// Nor may an exception pass through R's frames.
SEXP guarded(const std::function<SEXP()>& make) {
  struct Call {
    const std::function<SEXP()>& make;
    std::exception_ptr error;
  } call{make, nullptr};
  const auto run = [](void* data) {
    Call& own = *static_cast<Call*>(data);
    try {
      return own.make();
    } catch (...) {
      own.error = std::current_exception();
      return R_NilValue;
    }
  };
  SEXP result = Rcpp::unwindProtect(+run, &call);
  if (call.error) std::rethrow_exception(call.error);
  return result;
}
