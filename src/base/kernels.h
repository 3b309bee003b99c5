// The loops over the lanes of a block. One source, kernel_set.h, is built for each instruction
// set, and only plain pointers cross between the builds.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "base/instruction.h"
#include "base/lane_matrix.h"

// On Windows GCC does not align the stack for AVX. simd/avx2.cpp makes that harmless, which has
// been shown for AVX2 and an optimising GCC only.
#if defined(__x86_64__) && !defined(_WIN32)
#define IPF_HAS_AVX2 1
#define IPF_HAS_AVX512 1
#elif defined(__x86_64__) && defined(__OPTIMIZE__) && !defined(__clang__)
#define IPF_HAS_AVX2 1
#endif

namespace ipf {

// Eight xoshiro256 generators side by side, whatever the vector width.
struct GeneratorLanes {
  std::uint64_t word[4][kMaxWidth];
};

struct WeightSums {
  double log_scale;  // the largest log-weight, which the weights are relative to
  double sum, sum_squares;
};

// c += scale * a b. The columns of c and a are contiguous, with at least kMaxWidth rows.
struct Product {
  double* c;
  std::ptrdiff_t c_stride;  // from one column to the next
  const double* a;
  std::ptrdiff_t a_stride;
  const double* b;
  std::ptrdiff_t b_row_stride, b_column_stride;
  int rows, columns, depth;
  double scale;
};

// The sum over k of exp(log_heights[k] - ((x - means[k]) precisions[k])^2 / 2), without the terms
// below exp(-depth). No height is above 1.
struct NormalMixture {
  const double *means, *precisions, *log_heights;
  int count;
  double depth;
};

// `lanes` is a multiple of kLaneGroup.
struct Kernels {
  const char* name;
  int width;  // of a vector
  void (*run)(const Instruction* code, std::size_t length, double* const* banks, int lanes);
  // The same for rows that are only `lanes` long, a number that packed_length() gave.
  void (*run_packed)(const Instruction* code, std::size_t length, double* const* banks, int lanes);
  // Fills every word of the generators with the output of SplitMix64 from `key` on.
  void (*seed)(GeneratorLanes& generator, std::uint64_t key);
  // Sixteen words of output, in the order that `normals` consumes them.
  void (*bits)(GeneratorLanes& generator, std::uint64_t* out);
  void (*normals)(GeneratorLanes& generator, double* rows, int row_count, int lanes);
  // out[i] = (first + i step) / 2^64, modulo 1 and strictly between 0 and 1.
  void (*progression)(double* out, std::uint64_t first, std::uint64_t step, int lanes);
  // Labels each lane with the one of count + 1 shares that its uniform falls in, and replaces the
  // uniform with its place within that share.
  void (*pick)(double* label, double* uniform, const double* log_shares, int count, int lanes);
  void (*normal_quantiles)(double* row, int lanes);
  // out = from[0], -from[0], from[1], -from[1], ...
  void (*mirror)(double* out, const double* from, int lanes);
  // out = scale * (base + offset + sum of coefficient[j] * row j). `base` may be null or `out`.
  void (*combine)(double* out, const double* base, double offset, const double* coefficients,
                  const double* rows, int row_count, double scale, int lanes);
  // out += the sum of coefficients[j] times the row rows[j] of a block.
  void (*add_rows)(double* out, const float* coefficients, const double* block, const int* rows,
                   int row_count, int lanes);
  void (*multiply_add)(const Product& product);
  // out += scale * sum of (row j of a) * (row j of b).
  void (*add_products)(double* out, double scale, const double* a, const double* b, int row_count,
                       int lanes);
  // out[j] = the sum over the lanes of a times row j.
  void (*dot_rows)(double* out, const double* a, const double* rows, int row_count, int lanes);
  // Where `is_steered` is 1, a standard normal `noise` becomes a draw with this mean, cut to 10
  // sds, and an sd of 1 / pivot. Everywhere, `log_ratio` gains that law's log density over the
  // standard normal's, but for log(pivot).
  void (*steer)(double* noise, const double* mean, double pivot, const double* is_steered,
                double* log_ratio, int lanes);
  // out = from in the lanes where label == wanted.
  void (*copy_where)(double* out, const double* from, const double* label, double wanted,
                     int lanes);
  // out = log(exp(base) + sum of exp(rows[j * stride])), where a NaN counts as -Inf.
  void (*log_sum)(double* out, const double* base, const double* rows, std::ptrdiff_t stride,
                  int row_count, int lanes);
  // One noise u of NoiseScale's back substitution. The guide's view is pivot v + shift = -xi; the
  // shift is replaced by v. With `reference` u is drawn, and without it u is read.
  void (*rescale)(double* shift, double* noise, const double* reference, const double* ratio,
                  double pivot, double path_noise, double* log_density, int lanes);
  // out = c log(x / c) - (x - c), to second order in x - c. The logarithm stays between -2 and 2.
  void (*log_correction)(double* out, const double* x, double c, int lanes);
  // out = min(out, most), which keeps a NaN.
  void (*cap)(double* out, double most, int lanes);
  // A log-weight that is NaN or +Inf becomes -Inf.
  void (*discard_undefined)(double* log_weight, int lanes);
  bool (*all_finite)(const double* rows, int row_count, int lanes);
  WeightSums (*exponentiate)(double* weight, const double* log_weight, int lanes);
  // Its logarithm at x = first + i spacing, for each i below `count`. It writes up to
  // padded(count), and returns the number of terms.
  double (*log_normal_mixture)(const NormalMixture& mixture, double first, double spacing,
                               double* out, int count);
  // The sums of w (x - centre) and w (x - centre)^2 over the lanes with w > 0.
  void (*moments)(const double* x, const double* weight, double centre, double* sums, int lanes);
};

extern const Kernels* chosen_kernels;
inline const Kernels& kernels() { return *chosen_kernels; }

inline int packed_length(const int lanes) {
  return padded(lanes, lanes > kLaneGroup ? kMaxWidth : std::max(kLeastLanes, kernels().width));
}

// Shorthands for common uses of the kernels.
inline void fill_row(double* out, const double value, const int lanes) {
  kernels().combine(out, nullptr, value, nullptr, nullptr, 0, 1, lanes);
}
inline void shift_row(double* out, const double* from, const double by, const int lanes) {
  kernels().combine(out, from, by, nullptr, nullptr, 0, 1, lanes);
}
inline void scale_row(double* out, const double* from, const double by, const int lanes) {
  kernels().combine(out, from, 0, nullptr, nullptr, 0, by, lanes);
}
// out = base + factor * other.
inline void sum_rows(double* out, const double* base, const double factor, const double* other,
                     const int lanes) {
  kernels().combine(out, base, 0, &factor, other, 1, 1, lanes);
}
inline void add_row(double* out, const double factor, const double* other, const int lanes) {
  sum_rows(out, out, factor, other, lanes);
}
inline void log_add(double* out, const double* other, const int lanes) {
  kernels().log_sum(out, out, other, 0, 1, lanes);
}

// The builds that this processor can run, fastest first.
std::vector<const Kernels*> usable_kernels();
void use_kernels(const std::string& name);

}  // namespace ipf
