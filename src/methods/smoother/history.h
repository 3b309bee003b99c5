// All that a forward pass drew, which a smoother then turns into whole paths.
#pragma once

#include <vector>

#include "base/dense.h"
#include "smc/recorder.h"

namespace ipf {

// One row, with a column for each particle; after follow_lineage(), for each path.
struct Generation {
  static constexpr int kRedrawn = -1;

  void follow_lineage(const std::vector<int>& lineage);
  // Few particles of a spread cloud lie where the paths do. Its `offspring` are in order along a
  // curve, so those near the paths' `lineage` among them get most of the chance.
  void focus(const std::vector<int>& offspring, const std::vector<int>& lineage);

  Matrix states;
  Matrix noise;  // of the steps that lead here, one after another
  std::vector<int> parents;
  std::vector<int> identity;  // the particle that a path passes through, or kRedrawn
  Vector log_weight;          // given the data so far, up to a constant
  Vector chance;              // of being picked, if the next turn resampled; empty otherwise
  bool is_spread = false;     // whether that was only to spread the particles
};

class History final : public TurnRecorder {
 public:
  // Only paths that are to be moved need their noises.
  History(const Problem& problem, const int block_count, const bool keeps_noise)
      : model_(problem.model),
        schedule_(problem.schedule),
        block_count_(block_count),
        keeps_noise_(keeps_noise) {}

  LaneMatrix* noise_record(int row) override;
  void record(const Cloud& cloud, const Engine& engine, const Turn& turn) override;

  // The numbers that are stored for each particle.
  double numbers_each() const;

  std::vector<Generation> rows;

 private:
  const Model& model_;
  const Schedule& schedule_;
  int block_count_;
  bool keeps_noise_;
  LaneMatrix noise_;
  Weights last_weights_;
};

}  // namespace ipf
