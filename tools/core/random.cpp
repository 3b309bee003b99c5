// The generator against its definition, and the normal draws against their law.
#include <algorithm>
#include <array>

#include "base/stream.h"
#include "check.h"

namespace check {
namespace {

using namespace ipf;
using Draws = std::vector<double>;

std::uint64_t rotated(const std::uint64_t x, const int by) { return x << by | x >> (64 - by); }

// xoshiro256++ for one lane.
std::uint64_t next_word(GeneratorLanes& lanes, const int lane) {
  auto &a = lanes.word[0][lane], &b = lanes.word[1][lane];
  auto &c = lanes.word[2][lane], &d = lanes.word[3][lane];
  const std::uint64_t result = rotated(a + d, 23) + a, shifted = b << 17;
  c ^= a;
  d ^= b;
  b ^= c;
  a ^= d;
  c ^= shifted;
  d = rotated(d, 45);
  return result;
}

Draws draw(Stream stream, const int row_count) {
  LaneMatrix rows(row_count);
  stream.normals(rows.data(), row_count, kBlockSize);
  return {rows.data(), rows.data() + rows.size()};
}

// The mean of `term`, whose variance is known. Five standard errors, as there are many such checks.
template <class Term>
void expect_average(const std::size_t count, const Term& term, const double mean,
                    const double variance, const std::string& what) {
  double sum = 0;
  for (std::size_t i = 0; i < count; ++i) sum += term(i);
  const auto n = static_cast<double>(count);
  expect_near(sum / n, mean, 5 * std::sqrt(variance / n), what);
}

void expect_unrelated(const double* x, const double* y, const std::size_t count,
                      const std::string& what) {
  expect_average(
      count, [&](const std::size_t i) { return x[i] * y[i]; }, 0, 1, "the correlation of " + what);
  expect_average(
      count, [&](const std::size_t i) { return (x[i] * x[i] - 1) * (y[i] * y[i] - 1); }, 0, 4,
      "the correlation of the squares of " + what);
}

void expect_normal(const Draws& z) {
  constexpr std::array kMoments{1.0, 0.0, 1.0, 0.0, 3.0, 0.0, 15.0, 0.0, 105.0};
  Draws power(z.size(), 1);
  for (std::size_t k = 1; k <= 4; ++k) {
    expect_average(
        z.size(), [&](const std::size_t i) { return power[i] *= z[i]; }, kMoments[k],
        kMoments[2 * k] - kMoments[k] * kMoments[k], "moment " + std::to_string(k));
  }
  // The last bin on each side is the whole tail beyond 4.
  constexpr int kBins = 66, kPerUnit = 8;
  std::array<double, kBins> counts{};
  for (const double x : z) {
    ++counts[static_cast<int>(std::clamp(x * kPerUnit + kBins / 2, 0.0, kBins - 1.0))];
  }
  const auto below = [](const int bin) {
    return bin == 0 ? 0 : bin == kBins ? 1 : normal_probability((bin - kBins / 2.0) / kPerUnit);
  };
  for (int bin = 0; bin < kBins; ++bin) {
    const double wanted = static_cast<double>(z.size()) * (below(bin + 1) - below(bin));
    expect_near(counts[bin], wanted, 5 * std::sqrt(wanted), "bin " + std::to_string(bin));
  }
}

}  // namespace

void generator() {
  constexpr std::uint64_t kKey = 0xFFFFFFFF12345678ULL;
  GeneratorLanes lanes{}, wanted{};
  kernels().seed(lanes, kKey);
  Numbers splitmix(kKey);
  for (auto& word : wanted.word) {
    for (std::uint64_t& lane : word) lane = splitmix.bits();
  }
  for (int turn = 0; turn < 20; ++turn) {
    std::array<std::uint64_t, 2 * kMaxWidth> words{};
    kernels().bits(lanes, words.data());
    for (int i = 0; i < 2 * kMaxWidth; ++i) {
      expect(words[i] == next_word(wanted, i % kMaxWidth), "a word of xoshiro256++");
    }
  }
}

void normals() {
  const Draws z = draw({1, Purpose::move, 0}, 16384);
  expect_normal(z);
  constexpr std::size_t kPairs = 1 << 17;
  for (const int lag : {1, 2, kMaxWidth, kLaneGroup, kBlockSize}) {
    expect_unrelated(z.data(), z.data() + lag, kPairs, "draws " + std::to_string(lag) + " apart");
  }
  // Keys that differ in one part, also beyond its first 32 bits.
  constexpr std::uint64_t kHigh = 1ULL << 32;
  for (const Stream& other : {Stream(2, Purpose::move, 0), Stream(1 + kHigh, Purpose::move, 0),
                              Stream(1, Purpose::resample, 0), Stream(1, Purpose::move, 1),
                              Stream(1, Purpose::move, kHigh), Stream(1, Purpose::move, 0, 1)}) {
    expect_unrelated(z.data(), draw(other, kPairs / kBlockSize).data(), kPairs, "two streams");
  }
  // A filter takes only the first few draws of each stream.
  Draws firsts;
  for (int block = 0; block < 8192; ++block) {
    const Draws row = draw({1, Purpose::move, 3, static_cast<std::uint64_t>(block)}, 1);
    firsts.insert(firsts.end(), row.begin(), row.end());
  }
  expect_normal(firsts);
  expect_unrelated(firsts.data(), firsts.data() + kBlockSize, kPairs, "neighbouring blocks");

  const std::string own = kernels().name;
  use_kernels("portable");
  const Draws portable = draw({1, Purpose::move, 0}, kPairs / kBlockSize);
  use_kernels(own);
  expect(std::equal(portable.begin(), portable.end(), z.begin(),
                    [](const double x, const double y) { return is_near(x, y, 1e-14); }),
         "the draws are those of the portable kernels");
}

}  // namespace check
