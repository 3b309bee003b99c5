#include "proposals/wide/wide_proposal.h"

#include <algorithm>
#include <array>
#include <cmath>

namespace ipf {
namespace {

// A noise's sum over the row has one of these sds. All but the first are pushes, with these shares.
constexpr std::array<double, 4> kWidths{1, 3, 9, 27}, kChances{0, 0.7, 0.22, 0.08};

}  // namespace

WideProposal::WideProposal(const Problem& problem, Workers& workers)
    : problem_(problem), cells_(problem.control), steps_(problem.model.steps.size()) {
  const LaneMatrix rows(steps_.size() * problem.model.most_noises);
  workers_ = std::vector<Worker>(workers.threads(), {Stepper(problem, workers), rows, {}});
}

Preparation WideProposal::prepare(const Cloud& cloud, int /*end*/) {
  const int row = cloud.next_row;
  std::fill(steps_.begin(), steps_.end(), 0);
  int noises = 0;
  for (int place = 0; place < problem_.schedule.length(row); ++place) {
    const StepKind kind = problem_.schedule.step_at(row, place).kind;
    if (steps_[kind]++ == 0) noises += problem_.model.noise_count(kind);
  }
  chance_ = problem_.control.wide_share / std::max(noises, 1);
  Stream stream(cloud.seed, Purpose::lattice, row);
  lattice_.emplace(std::min(noises, Lattice::kMostDimensions), stream);
  // Copies that no noise parts would only take the places of other values.
  if (row == 0 || noises == 0) return {false, 0, nullptr, true};
  cells_.sort(cloud, problem_.model.carried_count);
  return {true, 0, nullptr, true, &cells_.order()};
}

void WideProposal::predict(const Cloud& cloud, const int block, double* out, int /*thread*/) {
  std::copy_n(cells_.log_boost()[block], padded(cloud.lanes(block)), out);
}

// One noise's sum over the row, in its own sds, and the weight for that. Neighbours along the
// cells' curve get draws that are spread evenly.
void WideProposal::draw_sum(const Move& move, const int dimension, double* sum) const {
  const int lanes = padded(move.block.lanes);
  if (dimension < Lattice::kMostDimensions) {
    lattice_->fill(dimension, std::uint64_t{1} * move.block.index * kBlockSize, 1, sum, lanes);
  } else {
    std::generate_n(sum, lanes, [&] { return move.stream.uniform(); });
  }
  constexpr std::size_t kCount = kWidths.size();
  std::array<double, kCount> shares, starts, inverses;
  for (std::size_t k = 0; k < kCount; ++k) {
    shares[k] = k == 0 ? 1 - chance_ : chance_ * kChances[k];
    starts[k] = k == 0 ? 0 : starts[k - 1] + shares[k - 1];
    inverses[k] = 1 / shares[k];
  }
  alignas(64) std::array<double, kBlockSize> widths, ratio;
  for (int lane = 0; lane < lanes; ++lane) {
    std::size_t k = 0;
    for (std::size_t j = 1; j < kCount; ++j) k += sum[lane] > starts[j] ? 1 : 0;
    widths[lane] = kWidths[k];
    sum[lane] = std::min((sum[lane] - starts[k]) * inverses[k], 1 - 0x1p-53);
  }
  kernels().normal_quantiles(sum, lanes);
  for (int lane = 0; lane < lanes; ++lane) sum[lane] *= widths[lane];

  alignas(64) std::array<double, kCount * kBlockSize> parts;
  for (std::size_t k = 0; k < kCount; ++k) {
    double* part = parts.data() + k * kBlockSize;
    fill_row(part, std::log(shares[k] / kWidths[k]), lanes);
    kernels().add_products(part, (1 - 1 / (kWidths[k] * kWidths[k])) / 2, sum, sum, 1, lanes);
  }
  kernels().log_sum(ratio.data(), parts.data(), row(parts.data(), 1), kBlockSize, kCount - 1,
                    lanes);
  add_row(move.block.log_weight, -1, ratio.data(), lanes);
}

// Given their sums, the noises are a Brownian bridge, as under the dynamics.
void WideProposal::move(const Move& move) {
  Worker& worker = workers_[move.thread];
  const Model& model = problem_.model;
  const int lanes = padded(move.block.lanes);
  worker.steps_left = steps_;
  int dimension = 0;
  const auto take_step = [&](const Step step, Runner& runner, const double* states, double* next) {
    const int count = model.noise_count(step.kind), left = worker.steps_left[step.kind]--;
    double* noises = worker.stepper.noise();
    if (left > 1) move.stream.normals(noises, count, lanes);
    for (int j = 0; j < count; ++j) {
      double *sum = worker.sums[step.kind * model.most_noises + j], *noise = row(noises, j);
      if (left == steps_[step.kind]) {
        draw_sum(move, dimension++, sum);
        scale_row(sum, sum, std::sqrt(left), lanes);
      }
      if (left == 1) {
        std::copy_n(sum, lanes, noise);
        continue;
      }
      scale_row(noise, noise, std::sqrt(1 - 1.0 / left), lanes);
      add_row(noise, 1.0 / left, sum, lanes);
      add_row(sum, -1, noise, lanes);
    }
    move.keep_noise(step, noises, model);
    runner.block(states, noises, next, move.block.lanes);
  };
  worker.stepper.advance(move.row, move.block, std::cref(take_step), move.failures);
  worker.stepper.observe(move.row, move.block, move.failures);
}

double WideProposal::cost(const int row) const { return 2 * stepping_cost(problem_, row); }

}  // namespace ipf
