// xoshiro256++ (Blackman and Vigna 2021) in vector lanes, and the Box-Muller transform of it.
#pragma once

#include "base/kernels.h"
#include "base/simd/vector_math.h"
#include "base/splitmix.h"

namespace ipf {
namespace {

IPF_INLINE Bits rotate_left(const Bits x, const int by) { return (x << by) | (x >> (64 - by)); }

// The generators from lane `first` on, held in registers.
struct Generator {
  Bits s0, s1, s2, s3;

  IPF_INLINE static LooseBits* word(GeneratorLanes& lanes, const int i, const int first) {
    return reinterpret_cast<LooseBits*>(lanes.word[i] + first);
  }

  IPF_INLINE static Generator read(GeneratorLanes& lanes, const int first) {
    return {*word(lanes, 0, first), *word(lanes, 1, first), *word(lanes, 2, first),
            *word(lanes, 3, first)};
  }

  IPF_INLINE void write(GeneratorLanes& lanes, const int first) const {
    *word(lanes, 0, first) = s0;
    *word(lanes, 1, first) = s1;
    *word(lanes, 2, first) = s2;
    *word(lanes, 3, first) = s3;
  }

  IPF_INLINE Bits next() {
    const Bits result = rotate_left(s0 + s3, 23) + s0;
    const Bits carry = s1 << 17;
    s2 ^= s0;
    s3 ^= s1;
    s1 ^= s2;
    s0 ^= s3;
    s2 ^= carry;
    s3 = rotate_left(s3, 45);
    return result;
  }
};

// The top 52 bits as a number in [1, 2).
IPF_INLINE Vec one_to_two(const Bits bits) { return as_double((bits >> 12) | kOneBits); }

IPF_INLINE Vec open_unit(const Bits bits) { return one_to_two(bits) - (1 - 0x1p-53); }

IPF_TARGET void seed_generators(GeneratorLanes& lanes, const std::uint64_t key) {
  Bits keys{};
  for (int i = 0; i < kWidth; ++i) keys[i] = (i + 1) * kGolden;
  keys += key;
  for (int i = 0; i < 4; ++i) {
    for (int first = 0; first < kMaxWidth; first += kWidth, keys += kWidth * kGolden) {
      Bits word = keys;
      scramble(word);
      *Generator::word(lanes, i, first) = word;
    }
  }
}

IPF_TARGET void draw_bits(GeneratorLanes& lanes, std::uint64_t* out) {
  for (int first = 0; first < kMaxWidth; first += kWidth) {
    Generator generator = Generator::read(lanes, first);
    *reinterpret_cast<LooseBits*>(out + first) = generator.next();
    *reinterpret_cast<LooseBits*>(out + first + kMaxWidth) = generator.next();
    generator.write(lanes, first);
  }
}

// The angle is drawn in [-pi/4, pi/4), where short series suffice. Two spare bits then reflect it
// into one of the four quarters of the circle. The radius reaches 8.57. Each pass is short enough
// for the processor to overlap its turns.
IPF_TARGET void draw_normals(GeneratorLanes& state, double* rows, const int row_count,
                             const int lanes) {
  for (int first = 0; first < kMaxWidth; first += kWidth) {
    Generator generator = Generator::read(state, first);
    for (std::ptrdiff_t j = 0; j < row_count; ++j) {
      double* out = rows + j * kBlockSize + first;
      for (int i = 0; i < lanes; i += 2 * kMaxWidth) {
        const Vec uniform = open_unit(generator.next());
        store(out + i + kMaxWidth, as_double(generator.next()));
        store(out + i, -2 * log_of_normal(uniform));
      }
      for (int i = 0; i < lanes; i += 2 * kMaxWidth) {
        const Vec radius = vector_sqrt(load(out + i));
        const Bits turn = as_bits(load(out + i + kMaxWidth));
        const Vec angle = (one_to_two(turn) - 1.5) * (kPi / 2);
        const Vec square = angle * angle;
        const Bits cosine = as_bits(series<cos_term, 8>(square)) ^ (turn << 63);
        const Bits sine = as_bits(angle * series<sin_term, 7>(square));
        const Bits swap = (cosine ^ sine) & (Bits{} - ((turn >> 1) & 1));
        store(out + i, radius * as_double(cosine ^ swap));
        store(out + i + kMaxWidth, radius * as_double(sine ^ swap));
      }
    }
    generator.write(state, first);
  }
}

IPF_TARGET void mirror(double* out, const double* from, const int lanes) {
  for (int i = 0; i < lanes; i += kWidth) {
    Vec pairs{};
    IPF_UNROLL
    for (int k = 0; k < kWidth; ++k) pairs[k] = from[i / 2 + k / 2];
    Bits signs{};
    IPF_UNROLL
    for (int k = 1; k < kWidth; k += 2) signs[k] = kSignBit;
    store(out + i, as_double(as_bits(pairs) ^ signs));
  }
}

}  // namespace
}  // namespace ipf
