// Included once for each instruction set, after IPF_WIDTH, IPF_TARGET and IPF_SQRT are defined.
// Everything has internal linkage, so that the linker cannot mix the builds.
#pragma once

#include "base/kernels.h"
#include "base/simd/lattice_kernels.h"
#include "base/simd/product_kernel.h"
#include "base/simd/random_kernels.h"
#include "base/simd/row_kernels.h"
#include "base/simd/tape_kernel.h"

namespace ipf {
namespace {

constexpr Kernels kernel_set(const char* name) {
  return {name,
          kWidth,
          run_code,
          run_packed,
          seed_generators,
          draw_bits,
          draw_normals,
          progression,
          pick,
          normal_quantiles,
          mirror,
          combine,
          add_rows,
          multiply_add,
          add_products,
          dot_rows,
          steer,
          copy_where,
          log_sum,
          rescale,
          log_correction,
          cap,
          discard_undefined,
          all_finite<at_once_in(kLaneGroup)>,
          exponentiate,
          log_normal_mixture,
          moments};
}

}  // namespace
}  // namespace ipf
