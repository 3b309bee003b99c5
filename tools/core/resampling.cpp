// The resampling schemes against their definitions.
#include <algorithm>
#include <cmath>
#include <numeric>

#include "check.h"
#include "smc/resample.h"

namespace check {
namespace {

using namespace ipf;
using Doubles = std::vector<double>;

std::vector<int> resample(const Resampling scheme, const Doubles& weights,
                          const std::function<double()>& uniform) {
  Cloud cloud(static_cast<int>(weights.size()), 0);
  for (int i = 0; i < cloud.size; ++i) cloud.log_weight.data()[i] = std::log(weights[i]);
  cloud.reweigh();
  Workers workers(1, [](double) {});
  std::vector<int> ancestors(weights.size());
  draw_ancestors(scheme, cloud.weights, uniform, workers, ancestors);
  return ancestors;
}

void expect_only_positive_weights(const Resampling scheme, const Doubles& weights) {
  for (const double u : {0x1p-53, 0.5, 1 - 0x1p-53}) {
    const std::vector<int> ancestors = resample(scheme, weights, [u] { return u; });
    expect(std::all_of(ancestors.begin(), ancestors.end(),
                       [&](const int i) { return weights.at(i) > 0; }),
           "every ancestor has weight");
  }
}

// Over many blocks, of which some are empty.
void expect_inverse_of_cumulative(Numbers& numbers, const double spread, const int first_empty,
                                  const int end_empty, const int stride) {
  constexpr int kCount = 1000;
  Doubles weights(kCount), sums(kCount);
  for (double& weight : weights) weight = std::exp(numbers.between(-spread, spread));
  for (int i = first_empty; i < end_empty; i += stride) weights[i] = 0;
  std::partial_sum(weights.begin(), weights.end(), sums.begin());
  const double u = numbers.between(0, 1);
  std::vector<int> wanted;
  for (int k = 0; k < kCount; ++k) {
    const auto place = std::upper_bound(sums.begin(), sums.end(), (k + u) / kCount * sums.back());
    wanted.push_back(static_cast<int>(place - sums.begin()));
  }
  expect(resample(Resampling::systematic, weights, [u] { return u; }) == wanted,
         "systematic resampling inverts the cumulative weights");
  expect_only_positive_weights(Resampling::systematic, weights);
}

void expect_offspring(Numbers& numbers, const Resampling scheme) {
  const Doubles weights{0.02, 0.31, 0, 0.17, 0.05, 0.45};
  for (int i = 0; i < 6; ++i) {
    const double mean = 6 * weights[i];
    Doubles offspring, squares;
    for (int k = 0; k < 4000; ++k) {
      const std::vector<int> drawn =
          resample(scheme, weights, [&] { return numbers.between(0, 1); });
      offspring.push_back(static_cast<double>(std::count(drawn.begin(), drawn.end(), i)));
      squares.push_back(std::pow(offspring.back() - mean, 2));
    }
    expect_mean(offspring, mean, 0.025, "the offspring");
    const auto [least, most] = std::minmax_element(offspring.begin(), offspring.end());
    if (scheme == Resampling::systematic)
      expect(*most < mean + 1, "systematic offspring are rounded");
    if (scheme == Resampling::systematic || scheme == Resampling::residual)
      expect(*least >= std::floor(mean), "whole offspring are kept");
    if (scheme == Resampling::multinomial)
      expect_mean(squares, mean * (1 - weights[i]), 0.04, "the offspring's variance");
  }
}

}  // namespace

void resampling() {
  Numbers numbers(1);
  for (const double spread : {0.2, 2.0, 6.0, 90.0}) {
    for (const auto [first, end, stride] :
         {std::array{0, 0, 1}, {0, 300, 1}, {128, 256, 1}, {599, 1000, 1}, {0, 1000, 2}}) {
      expect_inverse_of_cumulative(numbers, spread, first, end, stride);
    }
  }
  for (const char* name : {"systematic", "multinomial", "stratified", "residual"}) {
    Doubles trailing_zero(11, 0.1);
    trailing_zero.back() = 0;
    for (const Doubles& weights : {Doubles(10, 0.1), trailing_zero, {0, 0.3, 0, 0.7, 0, 0}, {1}}) {
      expect_only_positive_weights(resampling_named(name), weights);
    }
    expect_offspring(numbers, resampling_named(name));
  }
}

}  // namespace check
