// One instruction of a tape, and the memory that it addresses.
#pragma once

#include <array>
#include <cstdint>

#include "base/op.h"

namespace ipf {

// Values in the `shared` bank are the same in every lane; the others have one row a variable.
enum Bank : std::uint8_t { kState, kNoise, kAdjoint, kShared, kScratch, kOutput, kBankCount };

struct Operand {
  Bank bank = kShared;
  int index = 0;
};

struct Instruction {
  Op op;
  Operand result, a, b, c;
};

using Banks = std::array<double*, kBankCount>;

// No instruction writes to an input bank, so dropping const here is safe.
inline Banks banks_of(const double* state, const double* noise, const double* adjoint,
                      double* shared, double* scratch, double* out) {
  return {const_cast<double*>(state),
          const_cast<double*>(noise),
          const_cast<double*>(adjoint),
          shared,
          scratch,
          out};
}

}  // namespace ipf
