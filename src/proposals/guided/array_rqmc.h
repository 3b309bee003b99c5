// Quasi-random draws for a gap of many steps, which is cut into legs. At the start of each, a
// block's particles are ranked by their states, and each noise's sum over the leg comes from a
// lattice in that order. Neighbours thus go different ways, while each particle's own draws are
// still independent and standard normal.
#pragma once

#include <array>
#include <functional>

#include "base/stream.h"
#include "model/problem.h"

namespace ipf {

// Each thread needs its own.
class ArrayRqmc {
 public:
  // Writes a standard normal for each lane, to set the sum of one noise.
  using FillSum = std::function<void(int noise, double* out)>;

  explicit ArrayRqmc(const Problem& problem) : problem_(problem) {}

  // A row for each noise of a step in time, which must be called for in order. The particles are
  // ranked by their states' product with `direction`.
  const double* draw(Step step, const double* states, const double* direction, Stream& stream,
                     int lanes);
  // The same for particles that are sorted already. Each segment of their gap is one leg.
  const double* draw(Step step, const FillSum& fill_sum, Stream& stream, int lanes);

 private:
  void rank(const double* states, const double* direction, int lanes);
  void start_leg(int steps, int noises, const FillSum& fill_sum, Stream& stream, int lanes);

  const Problem problem_;
  std::array<int, kBlockSize> order_{};
  LaneMatrix draws_;
  int taken_ = 0, steps_ = 0;  // of this leg
};

}  // namespace ipf
