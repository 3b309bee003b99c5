// Learns a proposal for each row of a window from a pilot of one block of points. A pass forward
// finds where each row starts. A pass backward then fits each row's mixture to its data and to the
// look-ahead after it, and from those draws the look-ahead before it. Rows whose points lay far
// from where the later data lead are taken again.
#pragma once

#include <optional>
#include <vector>

#include "path/linearisation.h"
#include "proposals/learned/look_ahead.h"
#include "proposals/learned/mixture_tally.h"
#include "proposals/learned/pool.h"

namespace ipf {

struct LearnedRow {
  RowMixture mixture;
  LookAhead look_ahead;  // of the state before the row
  Vector direction;      // along which the states before the row are best sorted
  double variance = 0;   // of the weights of its draws, relative to their mean
};

class Learner {
 public:
  Learner(const Problem& problem, Workers& workers);

  // For the rows from the cloud's next one on, and one more that has only a flat look-ahead. It
  // stops short of `end` where the pilot dies or its memory is spent.
  std::vector<LearnedRow> learn(const Cloud& cloud, int end);

 private:
  struct Stage {
    LearnedRow learned;
    PilotPoints points;
    std::vector<LinearStep> steps;
    std::vector<Kick> hints;  // those of the next few rows, which may have come earlier
    bool is_stale = true;     // whether its points lie far from where the later data lead
    bool is_kicked = false;
  };

  Vector standing() const;
  Vector kickable(int row) const;
  std::optional<CostToGo> build_guides(int row, const double* states, const double* log_weight);
  double draw_block(int row, bool explores, bool refits, const Vector& places, Stream& stream,
                    MixtureTally& tally);
  bool draw_rounds(int row, bool is_forward);
  void pass_backward(int row);

  Stage& at(const int row) { return stages_[row - first_]; }

  const Problem problem_;
  Workers& workers_;
  MixtureStepper stepper_;
  Features features_;
  Linearisation local_;
  LaneMatrix work_;
  std::vector<Stage> stages_;
  std::vector<double> kicked_;   // for each kind of kick: the rows whose draws it has mostly served
  double usual_divergence_ = 0;  // of the last rows that were learned
  int first_ = 0;
  Seed seed_ = 0;
  // Of the last row's rounds.
  Pool pool_;
  Lanes smoothed_;  // the shares of its points
  double ess_ = 0;
};

}  // namespace ipf
