// Evenly spread draws for a gap of many steps, which is cut into legs. At the start of each, a
// block's particles are ranked by their states, and each noise's sum over the leg comes from a
// lattice in that order. Neighbours thus go different ways, while each particle's own draws are
// still independent and standard normal.
#pragma once

#include <array>

#include "base/stream.h"
#include "model/schedule.h"

namespace ipf {

// Each thread needs its own.
class ArrayRqmc {
 public:
  ArrayRqmc(const Model& model, const Schedule& schedule) : model_(model), schedule_(schedule) {}

  // A row for each noise of an Euler step, which must be called for in order. The particles are
  // ranked by their states' product with `direction`.
  const double* draw(Step step, const double* states, const double* direction, Stream& stream,
                     int lanes);

 private:
  void rank(const double* states, const double* direction, int lanes);
  void start_leg(int steps, Stream& stream, int lanes);

  const Model& model_;
  const Schedule& schedule_;
  std::array<int, kBlockSize> order_{};
  LaneMatrix draws_;
  int taken_ = 0, steps_ = 0;  // of this leg
};

}  // namespace ipf
