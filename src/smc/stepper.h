// Takes a block of particles through the steps that lead to a row, and weights it by that row's
// data. Each thread needs its own.
#pragma once

#include <functional>
#include <vector>

#include "base/stream.h"
#include "base/workers.h"
#include "model/problem.h"
#include "smc/cloud.h"

namespace ipf {

class Stepper {
 public:
  // Chooses the noise for one step and has `runner` write the states that follow to `next`.
  using TakeStep = std::function<void(Step, Runner& runner, const double* states, double* next)>;

  Stepper(const Problem& problem, Workers& workers);

  // Particles that stop being finite get weight 0, and are added to `failures`.
  void advance(int row, const Block& block, const TakeStep& take_step, Failures& failures);
  // The same with noise from the dynamics alone.
  void advance(int row, const Block& block, Stream& stream, Failures& failures);
  void observe(int row, const Block& block, Failures& failures);

  Runner& runner_for(Step step);
  // Within a TakeStep, takes that step with noise from the dynamics alone.
  void draw_step(Step step, Stream& stream, int lanes, const double* states, double* next);
  // Where a step's noises must be, if a bad argument of an increment is to be found.
  double* noise() { return noise_.data(); }

 private:
  void retire_lost(Step step, const Block& block, const double* before, double* after,
                   Failures& failures) const;
  void blame_increment(const double* states, int lane, Failures& failures) const;
  int undefined_observation(const Block& block, int lane) const;
  std::vector<double> evaluate_lane(const NodeIds& nodes, const double* states, int lane) const;

  const Problem problem_;
  Workers& workers_;
  Inputs inputs_;  // of the last step or record
  std::vector<Runner> step_;
  Runner observe_;
  LaneMatrix spare_, noise_, density_;
};

// About how many row operations it takes to bring a block to `row`.
double stepping_cost(const Problem& problem, int row);

}  // namespace ipf
