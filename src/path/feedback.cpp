#include "path/feedback.h"

#include <algorithm>

#include "base/kernels.h"

namespace ipf {
namespace {

// Several noises at a time read each row once, which pays when the rows are many.
constexpr int kNoisesAtOnce = 4, kManyRows = 8;

}  // namespace

void add_shift(const Feedback& feedback, const double* base, const double* landing, double* out,
               const int lanes) {
  const int noises = feedback.noise_count(), states = static_cast<int>(feedback.gain.rows());
  const bool together = states >= kManyRows && noises >= kNoisesAtOnce;
  for (int j = 0; j < noises; ++j) {
    kernels().combine(row(out, j), base ? row(base, j) : nullptr, -feedback.offset[j],
                      feedback.gain.col(j).data(), landing, together ? 0 : states, 1, lanes);
  }
  if (!together) return;
  kernels().multiply_add({out, kBlockSize, landing, kBlockSize, feedback.gain.data(), 1, states,
                          lanes, noises, states, 1});
}

// Back substitution.
void solve_noise(const Feedback& feedback, double* rows, const int lanes) {
  const int noises = feedback.noise_count();
  for (int end = noises, first = 0; end > 0; end = first) {
    first = std::max(0, end - (end == noises ? kManyRows : kNoisesAtOnce));
    if (end < noises) {
      kernels().multiply_add({row(rows, first), kBlockSize, row(rows, end), kBlockSize,
                              feedback.lower.col(first).data() + end, 1, noises, lanes, end - first,
                              noises - end, 1});
    }
    for (int j = end - 1; j >= first; --j) {
      const double* column = feedback.lower.col(j).data();
      kernels().combine(row(rows, j), row(rows, j), 0, column + j + 1, row(rows, j + 1),
                        end - j - 1, -1 / column[j], lanes);
    }
  }
}

}  // namespace ipf
