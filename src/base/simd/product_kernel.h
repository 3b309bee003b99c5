// The product of two matrices. R's flags hold Eigen to the narrowest vectors, several times slower.
#pragma once

#include "base/kernels.h"
#include "base/simd/vector_math.h"

namespace ipf {
namespace {

// A tile of the result, `height` vectors by `width` columns, is summed in registers. Its first
// `done` rows belong to the tile above.
template <int height, int width>
IPF_INLINE void multiply_tile(const Product& p, const int top, const int left, const int done = 0) {
  Vec sum[width][height] = {};
  const double *a = p.a + top, *b = p.b + left * p.b_column_stride;
  for (int k = 0; k < p.depth; ++k, a += p.a_stride, b += p.b_row_stride) {
    IPF_UNROLL
    for (int j = 0; j < width; ++j) {
      const Vec factor = splat(b[j * p.b_column_stride]);
      IPF_UNROLL
      for (int i = 0; i < height; ++i) sum[j][i] += factor * load(a + i * kWidth);
    }
  }
  static constexpr double kPlaces[kMaxWidth] = {0, 1, 2, 3, 4, 5, 6, 7};
  IPF_UNROLL
  for (int j = 0; j < width; ++j) {
    IPF_UNROLL
    for (int i = 0; i < height; ++i) {
      double* c = p.c + (left + j) * p.c_stride + top + i * kWidth;
      const Vec updated = load(c) + p.scale * sum[j][i];
      store(c, done == 0 ? updated : load(kPlaces) < splat(done) ? load(c) : updated);
    }
  }
}

template <int width>
IPF_INLINE void multiply_columns(const Product& p, const int left) {
  constexpr int kTall = kWidth == 8 ? 4 : 2;  // the widest vectors come with twice the registers
  int top = 0;
  for (; top + kTall * kWidth <= p.rows; top += kTall * kWidth)
    multiply_tile<kTall, width>(p, top, left);
  for (; top + kWidth <= p.rows; top += kWidth) multiply_tile<1, width>(p, top, left);
  if (top < p.rows) multiply_tile<1, width>(p, p.rows - kWidth, left, kWidth - (p.rows - top));
}

IPF_TARGET void multiply_add(const Product& product) {
  const Product p = product;  // a copy, which no store can change
  int left = 0;
  for (; left + 4 <= p.columns; left += 4) multiply_columns<4>(p, left);
  for (; left < p.columns; ++left) multiply_columns<1>(p, left);
}

}  // namespace
}  // namespace ipf
