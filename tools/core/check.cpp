#include "check.h"

#include <cmath>
#include <cstdio>
#include <exception>

#include "base/kernels.h"

namespace check {
namespace {

int passed = 0, failed = 0;

void run(const char* name, void (*group)()) {
  const int passed_before = passed, failed_before = failed;
  try {
    group();
  } catch (const std::exception& error) {
    expect(false, error.what());
  }
  std::printf("%-9s %-10s %6d passed, %d failed\n", ipf::kernels().name, name,
              passed - passed_before, failed - failed_before);
  std::fflush(stdout);
}

// Returns the place of the stack within 32 bytes.
__attribute__((noinline)) std::uintptr_t run_lower(const std::size_t bytes, void (*groups)()) {
  void* volatile gap = __builtin_alloca(bytes);
  groups();
  return reinterpret_cast<std::uintptr_t>(gap) % 32;
}

void run_kernel_groups() {
  run("operations", operations);
  run("tapes", tapes);
  run("rows", rows);
  run("products", products);
  run("generator", generator);
  run("normals", normals);
}

// A caller aligns the stack to 16 bytes only, so in one of these runs it is misaligned for AVX.
void run_at_both_alignments() {
  const volatile std::size_t bytes = 16;
  expect(run_lower(bytes, run_kernel_groups) != run_lower(2 * bytes, run_kernel_groups),
         "the stack took both alignments");
}

}  // namespace

void expect(const bool holds, const std::string& what) {
  constexpr int kMostShown = 50;
  if (holds) {
    ++passed;
  } else if (++failed <= kMostShown) {
    std::printf("FAILED: %s\n", what.c_str());
  }
}

bool is_near(const double got, const double wanted, const double tolerance) {
  if (std::isnan(wanted)) return std::isnan(got);
  return got == wanted || (std::isfinite(wanted) && std::fabs(got - wanted) <= tolerance);
}

void expect_near(const double got, const double wanted, const double tolerance,
                 const std::string& what) {
  if (is_near(got, wanted, tolerance)) return expect(true, what);
  char numbers[100];
  std::snprintf(numbers, sizeof numbers, " is %.17g, not %.17g within %.2g", got, wanted,
                tolerance);
  expect(false, what + numbers);
}

void expect_mean(const std::vector<double>& draws, const double wanted, const double most_error,
                 const std::string& what) {
  constexpr double kRounding = 1e-9;
  const auto count = static_cast<double>(draws.size());
  double mean = 0, squares = 0;
  for (const double draw : draws) mean += draw / count;
  for (const double draw : draws) squares += (draw - mean) * (draw - mean);
  const double error = std::sqrt(squares / (count - 1) / count);
  expect_near(error, 0, most_error, "the standard error of " + what);
  expect_near(mean, wanted, 4 * error + kRounding, what);
}

}  // namespace check

int main() {
  for (const ipf::Kernels* set : ipf::usable_kernels()) {
    ipf::use_kernels(set->name);
    check::run_at_both_alignments();
    check::run("resampling", check::resampling);
    check::run("engine", check::engine);
  }
  check::run("ziggurat", check::ziggurat);
  std::printf("%d passed, %d failed\n", check::passed, check::failed);
  return check::failed > 0;
}
