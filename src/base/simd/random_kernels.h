// xoshiro256 (Blackman and Vigna 2021) in vector lanes, and normal draws from it.
#pragma once

#include "base/kernels.h"
#include "base/simd/vector_math.h"
#include "base/splitmix.h"
#include "base/ziggurat.h"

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

  // xoshiro256++, all of whose bits are sound.
  IPF_INLINE Bits next() {
    const Bits first = s0;
    return rotate_left(next_sum(), 23) + first;
  }

  // xoshiro256+, which is faster. Its three lowest bits are weak, and must end a mantissa.
  IPF_INLINE Bits next_sum() {
    const Bits result = s0 + s3;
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

// The words' mantissas as uniforms between -1 and 1, times the widths of their slots.
IPF_INLINE Vec draw_in_layers(const std::uint64_t* words, const double* widths) {
  Vec width{};
  IPF_UNROLL
  for (int k = 0; k < kWidth; ++k) width[k] = widths[words[k] >> kSlotShift];
  const Bits mantissas = *reinterpret_cast<const LooseBits*>(words) & kMantissa;
  return width * (as_double(mantissas | as_bits(splat(2))) - 3);
}

IPF_TARGET void draw_normals(GeneratorLanes& state, double* rows, const int row_count,
                             const int lanes) {
  const double* widths = layer_widths();
  alignas(64) std::uint64_t words[kBlockSize];
  for (std::ptrdiff_t j = 0; j < row_count; ++j, rows += kBlockSize) {
    for (int first = 0; first < kMaxWidth; first += kWidth) {
      Generator generator = Generator::read(state, first);
      for (int i = first; i < lanes; i += kLaneGroup) {
        IPF_UNROLL
        for (int k = 0; k < kLaneGroup; k += kMaxWidth) {
          *reinterpret_cast<LooseBits*>(words + i + k) = generator.next_sum();
        }
      }
      generator.write(state, first);
    }
    for (int group = 0; group < lanes; group += kLaneGroup) {
      Vec sum{};
      IPF_UNROLL
      for (int k = 0; k < kLaneGroup; k += kWidth) {
        const Vec draws = draw_in_layers(words + group + k, widths);
        store(rows + group + k, draws);
        sum += draws;
      }
      if (!std::isnan(lane_sum(sum))) continue;
      for (int i = group; i < group + kLaneGroup; ++i) {
        if (std::isnan(rows[i])) rows[i] = draw_beside_layers(words[i]);
      }
    }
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
