// One instruction of a tape, and the memory that it addresses.
#pragma once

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

}  // namespace ipf
