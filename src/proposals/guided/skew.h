// Corrects a run of guides for the skew of the posterior.
//
// A guide takes the cost ahead to be quadratic. What that leaves in the log weight is mostly cubic
// in the draws, so a mirrored pair leaves about half its square, and halving its variance quarters
// the likelihood's. A *remainder* is the part of the cost's slope that one step's or one row's
// expansion misses. Two things are added to each step's shift:
//
// - the answer to the mean of all the later remainders, which moves the draws from the posterior's
//   mode to its mean;
// - a *bend*, which takes the particle's own remainder, less that mean, to last for some steps.
//
// Both depend only on where the particle has been, so its density is known as before.
#pragma once

#include <optional>
#include <vector>

#include "path/path.h"

namespace ipf {

// The expansions from which a step's remainder is found: of the cost ahead where it lands, and
// where it starts. Their slopes are those at a state of 0.
struct Bend {
  Quadratic after, before;
  Vector mean;  // of the remainder
};

struct SkewStep {
  Vector shift;
  int bend = -1;  // the one that it holds, if any
  bool starts_bend = false;
};

struct Skew {
  bool covers(const int row) const { return row >= rows.first && row < rows.end; }
  const SkewStep& at(const Step step) const { return steps[step.row - rows.first][step.place]; }

  Window rows{0, 0};
  std::vector<std::vector<SkewStep>> steps;  // by row and place
  std::vector<Bend> bends;
  double persistence = 0;  // the steps that a remainder counts for, or 0 for no bends
};

// Applies a Skew to a block. Each thread needs its own.
class Skewer {
 public:
  explicit Skewer(const Problem& problem) : problem_(problem) {}

  // The reference draws plus the shifts. It must be called for a row's steps in order.
  const double* shifted(const Skew& skew, const Guide& guide, Step step, const double* states,
                        const double* landing, const double* reference, int lanes);

  // The parts of that. The first gives a row for each state, and the second makes them one for each
  // noise, to be held.
  const LaneMatrix& find_remainders(const Bend& bend, Step step, const double* states,
                                    const double* landing, int lanes);
  const LaneMatrix& hold(const Bend& bend, int lanes);

 private:
  const Problem problem_;
  std::optional<Runner> slope_;
  std::optional<SparseMatrix> in_noise_;
  LaneMatrix adjoint_, remainders_, held_, shifted_;
};

}  // namespace ipf
