// Adapts a guide to a diffusion that depends on the state.
//
// A guide is built for the diffusion on its own path. If a particle's is rho times that, the noise
// u moves it as far as v = reference + rho (u - reference) would move the path. The guide's view of
// the data, as a function of v, is then combined with the prior on u. Without this, a particle
// misses precise data by the error in its step's length.
#pragma once

#include <vector>

#include "path/path.h"

namespace ipf {

// Each thread needs its own.
class NoiseScale {
 public:
  explicit NoiseScale(const Problem& problem);

  // Whether the step needs this. If so, the calls below are about it and these particles.
  bool select(Step step, const double* states, int lanes);
  // Finds each noise's rho for the guide's step at `position`.
  void compare(const Guide& guide, int position);

  // Given each noise's shift (see GuidedStepper), these go from reference draws to noises and back.
  // Both add the log of the noises' density, less its constant. `reference` may be null, for zeros.
  void draw(const double* shifts, const double* reference, double* noise, double* log_density);
  void add_density(const double* shifts, const double* noise, double* log_density);

 private:
  void substitute(const double* shifts, const double* reference, double* noise, bool drawing,
                  double* log_density);

  const Problem problem_;
  std::vector<Runner> runners_;  // of the Jacobian in the noise, by kind of step
  StepKind kind_ = kTimeStep;
  std::vector<double> on_path_, total_;
  LaneMatrix entries_, ratios_, effective_, zeros_;
  const Guide* guide_ = nullptr;
  int position_ = 0, lanes_ = 0;
};

}  // namespace ipf
