#include "proposals/guided/array_rqmc.h"

#include <algorithm>
#include <cmath>

#include "base/lattice.h"
#include "smc/ordering.h"

namespace ipf {

void ArrayRqmc::rank(const double* states, const double* direction, const int lanes) {
  alignas(64) std::array<double, kBlockSize> keys;
  std::array<int, kBlockSize> bins;
  std::array<int, kBlockSize + 1> starts;
  kernels().combine(keys.data(), nullptr, 0, direction, states, problem_.model.state_count, 1,
                    padded(lanes));
  sort_roughly(keys.data(), lanes, lanes, bins.data(), starts.data(), order_.data());
}

// The draws less their mean are independent of their sum, so the sum can be replaced.
void ArrayRqmc::start_leg(const int steps, const int noises, const FillSum& fill_sum,
                          Stream& stream, const int lanes) {
  const int width = padded(lanes);
  draws_.reserve(static_cast<std::size_t>(steps) * noises);
  stream.normals(draws_.data(), steps * noises, lanes);
  for (int j = 0; j < noises; ++j) {
    alignas(64) std::array<double, kBlockSize> change{};
    fill_sum(j, change.data());
    scale_row(change.data(), change.data(), std::sqrt(steps), width);
    for (int k = 0; k < steps; ++k) add_row(change.data(), -1, draws_[k * noises + j], width);
    for (int k = 0; k < steps; ++k)
      add_row(draws_[k * noises + j], 1.0 / steps, change.data(), width);
  }
  steps_ = steps;
  taken_ = 0;
}

const double* ArrayRqmc::draw(const Step step, const FillSum& fill_sum, Stream& stream,
                              const int lanes) {
  const int noises = problem_.model.noise_count(step.kind);
  if (step.index == 0) {
    start_leg(problem_.schedule.segments[step.segment].step_count, noises, fill_sum, stream, lanes);
  }
  return draws_[std::ptrdiff_t{taken_++} * noises];
}

const double* ArrayRqmc::draw(const Step step, const double* states, const double* direction,
                              Stream& stream, const int lanes) {
  const int noises = problem_.model.noise_count(step.kind);
  if (step.index == 0 || taken_ == steps_) {
    const int count = problem_.schedule.segments[step.segment].step_count,
              left = count - step.index;
    // Short legs spread the draws better, but each takes a ranking.
    const auto length = static_cast<int>(std::ceil(std::sqrt(count)));
    rank(states, direction, lanes);
    const Lattice lattice(noises, stream);
    const auto by_rank = [&](const int j, double* sums) {
      alignas(64) std::array<double, kBlockSize> ranked;
      lattice.fill(j, 0, 1, ranked.data(), padded(lanes));
      kernels().normal_quantiles(ranked.data(), padded(lanes));
      for (int i = 0; i < lanes; ++i) sums[order_[i]] = ranked[i];
    };
    start_leg(left < 2 * length ? left : length, noises, std::cref(by_rank), stream, lanes);
  }
  return draws_[std::ptrdiff_t{taken_++} * noises];
}

}  // namespace ipf
