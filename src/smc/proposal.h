// How particles get from one row to the next. The filter loop knows nothing else about a method.
#pragma once

#include <vector>

#include "base/stream.h"
#include "smc/cloud.h"
#include "smc/stepper.h"

namespace ipf {

// One block on its way to a row.
struct Move {
  void keep_noise(const Step step, const double* noise, const Model& model) const {
    if (noise_record == nullptr) return;
    std::copy_n(noise, model.noise_count(step.kind) * kBlockSize,
                ipf::row(noise_record, std::ptrdiff_t{step.place} * model.most_noises));
  }

  int row;
  Block block;
  const int* ancestors;  // each lane's particle before resampling
  Stream& stream;
  Failures& failures;
  int thread;
  // If set, a proposal that serves the smoother leaves each step's noises here, a row for each.
  double* noise_record = nullptr;
  int attempt = 0;  // see MultipleTry
};

// What a proposal asks of the loop before the move.
struct Preparation {
  bool predicts = false;
  // The share of the resampling that ignores the prediction, in case it is wrong.
  double caution = 0;
  // If set, the particles are sorted by their states' product with this before they move.
  const double* direction = nullptr;
  // Whether the cloud is kept wider than the posterior, so that its weights are uneven by design.
  // It is then resampled in `spread_order` if that is set, and otherwise not at all.
  bool spreads = false;
  const std::vector<int>* spread_order = nullptr;
};

struct Note {
  const char* name;
  double value;
  bool is_count = false;  // counts add up over the turns that one report takes
};

class Proposal {
 public:
  virtual ~Proposal() = default;

  // The row before which the cloud can be fixed for good, now that the data before row `end` are
  // known: later data will say little more about the states there.
  virtual int settled(const Cloud& /*cloud*/, const int end) { return end; }
  // Whether the data up to `row` are so surprising that states which were fixed since `anchor` may
  // be wrong. It must judge by that cloud alone, as the later ones are then thrown away.
  virtual bool is_surprised(const Cloud& /*anchor*/, int /*row*/) { return false; }

  // Sees the whole cloud before it moves to its next row. It may use the data before row `end`.
  virtual Preparation prepare(const Cloud& /*cloud*/, int /*end*/) { return {}; }
  // Each particle's approximate log-likelihood of the data ahead, if prepare() said so.
  virtual void predict(const Cloud& /*cloud*/, int /*block*/, double* /*out*/, int /*thread*/) {}
  // Moves a block, and adds log(target density / proposal density) to its log-weights.
  virtual void move(const Move& move) = 0;
  // About how many row operations that takes.
  virtual double cost(int row) const = 0;
  // What it did on the last turn, as numbers for the diagnostics.
  virtual std::vector<Note> notes() const { return {}; }
};

}  // namespace ipf
