// Observers of a filter. They write to columns that their owner has allocated.
#pragma once

#include <cstddef>
#include <vector>

#include "smc/engine.h"

namespace ipf {

class Recorder {
 public:
  virtual ~Recorder() = default;
  // `cloud` is the filtering distribution at row cloud.next_row - 1.
  virtual void record(const Cloud& cloud) = 0;
};

// Sees how each turn was made, which a smoother needs.
class TurnRecorder {
 public:
  virtual ~TurnRecorder() = default;
  // Where the next turn is to leave its noises.
  virtual LaneMatrix* noise_record(int row) = 0;
  virtual void record(const Cloud& cloud, const Engine& engine, const Turn& turn) = 0;
};

// The columns of summarise(), each with a value for each row and variable, ordered by row.
struct SummaryColumns {
  std::vector<double*> columns;
  std::vector<double> probabilities;
};

// The variables are the outputs of `tape`, or without one the first `count` states.
struct Variables {
  const Tape* tape;
  int count;
  const ParameterSets* own = nullptr;  // of the particles, unless they have the problem's
};

class SummaryRecorder final : public Recorder {
 public:
  SummaryRecorder(const Problem& problem, Variables variables, SummaryColumns columns,
                  Workers& workers);

  void record(const Cloud& cloud) override;

 private:
  const Cloud& evaluate(const Cloud& cloud);

  const Problem problem_;
  const int count_;
  const ParameterSets* own_;
  std::vector<Runner> runners_;  // for each set of parameters
  LaneMatrix part_, results_;
  Cloud values_;
  SummaryColumns columns_;
  std::ptrdiff_t written_ = 0;
  Workers& workers_;
};

// The particle that a ParticleRecorder writes at each place.
std::vector<int> shuffled_order(int particles);

// A value for each particle, ordered by row, from `first_row` on. If `weight` is null, nothing
// is written for lost particles. Otherwise the particles are shuffled, alike at every row, because
// a filter may keep them in order and users take the first few as typical. A cloud of more than
// `count` is resampled down to that.
class ParticleRecorder final : public Recorder {
 public:
  ParticleRecorder(double* weight, std::vector<double*> states, const int count,
                   const int first_row, Workers& workers)
      : weight_(weight),
        states_(std::move(states)),
        count_(count),
        first_row_(first_row),
        workers_(workers) {}
  void record(const Cloud& cloud) override;

 private:
  double* weight_;
  std::vector<double*> states_;
  int count_, first_row_;
  Workers& workers_;
  std::vector<int> order_;
};

}  // namespace ipf
