// A weighted sample of the state, stored block by block.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "base/kernels.h"
#include "base/lane_matrix.h"
#include "base/stream.h"
#include "smc/weights.h"

namespace ipf {

// Why particles were lost, as shown by the first of them.
struct Failures {
  enum class Cause : std::uint8_t { domain, blow_up, observation, increment };

  void add(const Failures& other) {
    const int total = count + other.count;
    if (count == 0) *this = other;
    count = total;
  }

  int count = 0;
  Cause cause = Cause::domain;
  int formula = 0;  // the state, the observation formula, or the increment
  int step_kind = 0;
  double time = 0;
  std::vector<double> arguments{};  // of that increment
};

// Lanes past the last particle have weight 0, like particles that were lost.
struct Block {
  // Gives weight 0 for a log-weight of NaN or +Inf, as a lost particle's noise can leave.
  void discard_undefined() const { kernels().discard_undefined(log_weight, padded(lanes)); }

  double* states;
  double* log_weight;
  int index, lanes;
};

struct Cloud {
  Cloud() = default;
  // Equal weights, before the initial draw.
  Cloud(int particles, int states);

  int block_count() const { return (size + kBlockSize - 1) / kBlockSize; }
  int lanes(const int block) const { return std::min(kBlockSize, size - block * kBlockSize); }
  const double* rows(const int block) const { return states[std::ptrdiff_t{block} * state_count]; }
  Block block(const int i) {
    return {states[std::ptrdiff_t{i} * state_count], log_weight[i], i, lanes(i)};
  }

  // A particle's states lie kBlockSize apart.
  std::ptrdiff_t locate(const unsigned particle) const {
    return std::ptrdiff_t{particle / kBlockSize} * state_count * kBlockSize + particle % kBlockSize;
  }
  double& at(const int particle, const int state) { return states[state][locate(particle)]; }
  double at(const int particle, const int state) const { return states[state][locate(particle)]; }

  // Copies the states of the particles `from` into the lanes of `rows`, and pads with the last.
  void gather(const int* from, int count, double* rows) const;
  // Brings `weights` up to date with `log_weight`.
  void reweigh();

  // The same before the initial draw.
  Cloud renewed() const;

  // Makes each particle its own origin.
  void follow_origins();
  // The effective number of different origins, or NaN.
  double count_origins() const;

  // The state of the particle that `uniform` picks by these weights.
  std::vector<double> pick(const Weights& by, double uniform) const;

  int size = 0, state_count = 0;
  int next_row = 0;  // the cloud follows the data before this row
  double log_likelihood = 0;
  Seed seed = 0;  // of all that is drawn for it
  LaneMatrix states;
  LaneMatrix log_weight;  // less weights.log_sum, these are the logs of the weights
  Weights weights;
  // The particle of the first row that each descends from. Empty if that is not followed.
  std::vector<int> origins;
};

}  // namespace ipf
