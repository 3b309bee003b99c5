// Laplace's approximation for one subject and a block of parameter sets, and its correction by
// importance sampling. Every lane starts from one path and takes the same draws, so the results
// are smooth in the parameters and their differences are derivatives.
#pragma once

#include <functional>
#include <vector>

#include "base/stream.h"
#include "methods/laplace/newton_tapes.h"
#include "methods/laplace/whole_path.h"

namespace ipf {

// Rows of `width` lanes. One lane stands for them all.
struct LaneStore {
  void shape(const std::size_t rows, const int lanes) {
    width = lanes;
    if (values.size() < rows * lanes) values.resize(rows * lanes);
  }

  std::vector<double> values;
  int width = 1;
};

// A path, as the start and then each step's noises and landing, and the feedback around it.
struct LaneGuide {
  LaneStore path, feedback;
};

// Each thread needs its own.
class LaneSolver {
 public:
  using Lanes = Eigen::ArrayXd;

  explicit LaneSolver(const NewtonTapes& tapes);

  // What the next calls are about. `poll` is called now and then, and may throw.
  void select(const Problem& problem, LaneParameters sets, std::function<void()> poll);

  // No noise and no feedback.
  LaneGuide quiet_guide() const;
  // Along a path, for the first set, or without feedback if it has none.
  LaneGuide guide_along(const Path& path);
  // The same, from a guide for the schedule whose steps in time are these taken in pairs.
  LaneGuide guide_between(const LaneGuide& coarse);

  // The log-likelihoods. They are -Inf where `start` leads to no finite cost, and NaN where this
  // solver would lose their digits. With no steps allowed, they are only the costs negated.
  Lanes solve(const LaneGuide& start, SolveLimit limit);

  // False if the start was so near that solve() had no need to make guides.
  bool has_guides() const { return has_guides_; }

  // The predicted decrease in cost of a further step, if it has guides.
  double shortfall(const int lane) const { return decrement_[lane]; }

  // The next solve() then keeps the cost ahead after every so many rows, for log_weights(). With 0
  // the path is one block.
  void cut_into_blocks(int rows);
  int block_count() const { return static_cast<int>(block_ends_.size()); }

  // These follow solve().
  LaneGuide guide_of(int lane) const;
  // Of the paths that the columns of `normals` give, with a row for each set of each path. There is
  // a column for the end of each block: the log weight so far, with the cost ahead as the guide
  // sees it. The last is that of the whole path, and the others lack a constant.
  Eigen::ArrayXXd log_weights(const Matrix& normals);

  // One path in each lane, from this solver's own guides. `give(row, place, rows)` fills a step's
  // reference draws, and `take(row, place, rows)` sees its noises and then, from the layout's
  // `state`, where it lands, which it may change. If it `inverts`, draws and noises change places.
  using Exchange = std::function<void(int row, int place, double* rows)>;
  Lanes follow_draws(bool inverts, const Exchange& give, const Exchange& take);

  int lanes() const { return banks_.lanes; }

 private:
  static constexpr int kStepsBetweenPolls = 1024;

  struct Runners {
    LaneRunner back, convex_back, forward, draw, invert;
  };

  struct Move {
    Inputs inputs;
    StepKind kind;
    int length_index, row;
    bool ends_row;
    std::size_t first_feedback;
  };

  std::size_t path_row(std::size_t position) const { return position * (at_.states + at_.noises); }
  void load(int first, int count, const LaneStore& from, std::size_t row);
  void fill(int row, double value);
  void save(int first, int count, LaneStore& to, std::size_t row);
  template <class Visit>
  void for_each_record(const Move& move, const Visit& visit);
  void load_guide(const LaneGuide& guide, std::size_t position);
  void observe(const Move& move);
  Lanes finite_cost();
  Lanes run_forward(const LaneGuide& guide);
  double cost_ahead(int block, int lane);
  void fill_lanes(int copies);
  void run_back(const Lanes& is_newton, bool saves_feedback = true);
  void sweep();
  LaneGuide with_feedback(LaneGuide plain);
  void descend(Eigen::Array<bool, Eigen::Dynamic, 1>& stalled);

  const NewtonTapes& tapes_;
  const LaneLayout& at_;
  std::vector<Runners> steps_;
  LaneRunner observe_, expand_, expand_either_;
  LaneBanks banks_;
  LaneMatrix density_, drawn_;

  std::optional<Problem> problem_;
  LaneParameters sets_;  // by lane
  int set_count_ = 0, copies_ = 1;
  std::function<void()> poll_;
  std::vector<Move> moves_;
  std::size_t feedback_rows_ = 0;
  LaneGuide guide_;
  bool has_guides_ = false;
  LaneStore trial_;
  std::vector<std::size_t> block_ends_;  // one past the last move of each
  LaneStore ahead_;                      // the slope and the curvature at each but the last
  Lanes cost_, decrement_, log_det_, steepest_;
};

}  // namespace ipf
