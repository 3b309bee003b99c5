// The generator against its definition, and the normal draws against their law.
#include <algorithm>
#include <array>

#include "base/stream.h"
#include "base/ziggurat.h"
#include "check.h"

namespace check {
namespace {

using namespace ipf;
using Draws = std::vector<double>;

// The standard errors that are allowed, as there are some hundreds of checks.
constexpr double kErrors = 5;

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

void expect_unrelated(const double* x, const double* y, const int count, const std::string& what) {
  double plain = 0, of_squares = 0;
  for (int i = 0; i < count; ++i) {
    plain += x[i] * y[i] / count;
    of_squares += (x[i] * x[i] - 1) * (y[i] * y[i] - 1) / 2 / count;
  }
  expect_near(plain, 0, kErrors / std::sqrt(count), "the correlation of " + what);
  expect_near(of_squares, 0, kErrors / std::sqrt(count),
              "the correlation of the squares of " + what);
}

// The draws come in `parts`, as there are too many to hold.
template <class Part>
void expect_normal(const int parts, const Part& part) {
  // The last bin on each side is the whole tail beyond 4.5.
  constexpr int kBins = 74, kPerUnit = 8;
  std::array<double, kBins> counts{};
  std::array<double, 5> sums{};  // of each power
  for (int k = 0; k < parts; ++k) {
    for (const double x : part(k)) {
      ++counts[static_cast<int>(std::clamp(x * kPerUnit + kBins / 2, 0.0, kBins - 1.0))];
      const double square = x * x;
      sums = {sums[0] + 1, sums[1] + x, sums[2] + square, sums[3] + x * square,
              sums[4] + square * square};
    }
  }
  constexpr std::array kMoments{1.0, 0.0, 1.0, 0.0, 3.0, 0.0, 15.0, 0.0, 105.0};
  for (std::size_t k = 1; k < sums.size(); ++k) {
    const double variance = kMoments[2 * k] - kMoments[k] * kMoments[k];
    expect_near(sums[k] / sums[0], kMoments[k], kErrors * std::sqrt(variance / sums[0]),
                "moment " + std::to_string(k));
  }
  const auto below = [](const int bin) {
    return bin == 0 ? 0 : bin == kBins ? 1 : normal_probability((bin - kBins / 2.0) / kPerUnit);
  };
  for (int bin = 0; bin < kBins; ++bin) {
    const double wanted = sums[0] * (below(bin + 1) - below(bin));
    expect_near(counts[bin], wanted, kErrors * std::sqrt(wanted), "bin " + std::to_string(bin));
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
  constexpr int kPairs = 1 << 17;
  expect_normal(256, [](const Seed seed) { return draw({seed, Purpose::move, 0}, 1024); });
  const Draws z = draw({1, Purpose::move, 0}, kPairs / kBlockSize + 1);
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
  const auto first_row = [](const std::uint64_t block) {
    return draw({1, Purpose::move, 3, block}, 1);
  };
  expect_normal(1 << 16, first_row);
  Draws firsts;
  for (int block = 0; block <= kPairs / kBlockSize; ++block) {
    for (const double x : first_row(block)) firsts.push_back(x);
  }
  expect_unrelated(firsts.data(), firsts.data() + kBlockSize, kPairs, "neighbouring blocks");

  const std::string own = kernels().name;
  use_kernels("portable");
  const Draws portable = draw({1, Purpose::move, 0}, kPairs / kBlockSize);
  use_kernels(own);
  expect(std::equal(portable.begin(), portable.end(), z.begin(),
                    [](const double x, const double y) { return is_near(x, y, 1e-14); }),
         "the draws are those of the portable kernels");
}

// So few draws fall beside the layers that only a check of them alone can see a fault there.
void ziggurat() {
  constexpr int kDraws = 1000000;
  const auto density = [](const double x) { return std::exp(-(x * x + kLogTwoPi) / 2); };
  Draws widths, edges{0};
  for (const double* width = layer_widths(); !std::isnan(*width); ++width) {
    const double below = widths.empty() ? 0 : density(widths.back());
    expect_near(2 * *width * (density(*width) - below) * kSlotCount, 1, 1e-8, "a layer's area");
    edges.insert(edges.end(),
                 {*width, widths.empty() ? *width + 0.5 : (*width + widths.back()) / 2});
    widths.push_back(*width);
  }
  for (int k = 1; k <= 12; ++k) edges.push_back(widths.front() + k / 11.0);
  std::sort(edges.begin(), edges.end());
  const auto share_beyond = [&](const std::size_t k) {
    if (k == edges.size()) return 0.0;
    double slots = 2 * normal_probability(-edges[k]) * kSlotCount;
    for (const double width : widths) slots -= std::max(1 - edges[k] / width, 0.0);
    return slots / (kSlotCount - static_cast<double>(widths.size()));
  };
  Numbers words(1);
  Draws counts(edges.size()), signs;
  for (int k = 0; k < kDraws; ++k) {
    const double x = draw_beside_layers(words.bits());
    ++counts[std::upper_bound(edges.begin(), edges.end(), std::fabs(x)) - edges.begin() - 1];
    signs.push_back(x < 0 ? -1 : 1);
  }
  double chi_square = 0;
  for (std::size_t k = 0; k < edges.size(); ++k) {
    const double wanted = kDraws * (share_beyond(k) - share_beyond(k + 1));
    chi_square += (counts[k] - wanted) * (counts[k] - wanted) / wanted;
  }
  const auto freedom = static_cast<double>(edges.size() - 1);
  expect_near(chi_square, freedom, 4 * std::sqrt(2 * freedom), "the slivers' chi-square");
  expect_mean(signs, 0, 0.002, "the sign beside the layers");
}

}  // namespace check
