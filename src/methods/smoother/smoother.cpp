#include "methods/smoother/smoother.h"

#include <algorithm>
#include <numeric>

#include "base/normal.h"
#include "methods/smoother/moves.h"
#include "proposals/sparse/neighbourhood.h"

namespace ipf {
namespace {

double count_distinct(const std::vector<int>& identity, const Weights& weights) {
  std::vector<double> pooled(identity.size());
  double sum_squares = 0;
  int path = 0;
  for (const int particle : identity) {
    const double w = weights[path++];
    if (particle == Generation::kRedrawn) {
      sum_squares += w * w;
    } else {
      pooled[particle] += w;
    }
  }
  return 1 / std::inner_product(pooled.begin(), pooled.end(), pooled.begin(), sum_squares);
}

class Smoother {
 public:
  Smoother(const Problem& problem, std::vector<Generation>& rows, const Cloud& last,
           const bool moves, Workers& workers)
      : rows_(rows), last_(last), workers_(workers) {
    for (int k = 0; moves && k < workers.threads(); ++k) movers_.emplace_back(problem, rows);
  }

  // Turns the particles into paths, from the last row back.
  void trace_back(const bool rejoin) {
    std::vector<int> lineage(last_.size);
    std::iota(lineage.begin(), lineage.end(), 0);
    for (int row = static_cast<int>(rows_.size()) - 1; row >= 0; --row) {
      rows_[row].follow_lineage(lineage);
      if (rejoin && row > 0 && rows_[row - 1].chance.size() > 0) change_parents(row);
      lineage = rows_[row].parents;
      workers_.poll();
    }
  }

  // The paper goes back after each row. No such move affects a later row's draws, so the same moves
  // are made here on the paths that survive, each with its own random numbers.
  void sample_backward(const int depth) {
    const auto count = static_cast<int>(rows_.size());
    const int typical = heaviest(last_.weights.values().data());
    std::vector<Bridge> bridges(count);
    for (int newest = 1; newest < count && depth > 0; ++newest) {
      const Vector start = rows_[std::max(newest - 2, 0)].states.col(typical);
      bridges[newest - 1] = movers_[0].shooter.plan_redraw(newest - 1, start);
      const int oldest = std::max(newest - depth, 0);
      for (int row = newest - 1; row >= oldest; --row) redraw(bridges[row], newest);
      if (newest >= depth) bridges[oldest] = {};
      workers_.set_progress(static_cast<double>(newest) / count);
    }
  }

 private:
  int heaviest(const double* weight) const {
    return static_cast<int>(std::max_element(weight, weight + last_.size) - weight);
  }

  // Calls move(mover, path, stream) for each path that has weight, and counts those that it moved.
  template <class MoveOne>
  int for_each_path(const Bridge& bridge, const std::uint64_t round, const MoveOne& move) {
    const Seed seed = derive_seed(last_.seed, Purpose::backward, round);
    const double size = last_.state_count;
    std::vector<int> moved(last_.block_count());
    const double cost = 500 * size * size * static_cast<double>(bridge.steps.size());
    workers_.for_each(last_.block_count(), cost, [&](const int block, const int thread) {
      Stream stream(seed, Purpose::backward, bridge.steps.front().row, block);
      for (int lane = 0; lane < last_.lanes(block); ++lane) {
        if (!(last_.weights[block * kBlockSize + lane] > 0)) continue;
        moved[block] += move(movers_[thread], block * kBlockSize + lane, stream) ? 1 : 0;
        workers_.poll();
      }
    });
    return std::accumulate(moved.begin(), moved.end(), 0);
  }

  // It begins once the paths have lost most of their variety. Rounds go on until there have been
  // about two changes for each path, or too few are accepted.
  void change_parents(const int row) {
    constexpr int kMostRounds = 30;
    constexpr double kEnoughVariety = 0.25;
    if (count_distinct(rows_[row].parents, last_.weights) > kEnoughVariety * last_.weights.ess)
      return;
    const Generation& before = rows_[row - 1];
    const Vector mean = before.states.lazyProduct(before.chance);
    const Matrix scaled = (before.states.colwise() - mean) * before.chance.cwiseSqrt().asDiagonal();
    const Bridge bridge =
        movers_[0].shooter.plan_join(row, before.states.col(heaviest(before.chance.data())),
                                     product(scaled, scaled.transpose()));
    if (bridge.pin_count() == 0) return;
    std::vector<double> cumulative(last_.size);
    std::partial_sum(before.chance.data(), before.chance.data() + last_.size, cumulative.begin());
    const auto offer = [&](PathMover& mover, const int path, Stream& stream) {
      const auto place = std::lower_bound(cumulative.begin(), cumulative.end(),
                                          stream.uniform() * cumulative.back());
      return mover.rejoin(bridge, path, static_cast<int>(place - cumulative.begin()),
                          stream.uniform());
    };
    for (int round = 0, changes = 0; round < kMostRounds && changes < 2 * last_.size; ++round) {
      changes += for_each_path(bridge, round, offer);
      if (changes < 0.002 * last_.size * round) break;
    }
  }

  void redraw(const Bridge& bridge, const int newest) {
    if (bridge.free_count() == 0) return;
    for_each_path(bridge, newest, [&](PathMover& mover, const int path, Stream& stream) {
      Vector draws(bridge.free_count());
      fill_normal(stream, draws);
      return mover.redraw(bridge, path, draws, stream.uniform());
    });
  }

  std::vector<Generation>& rows_;
  const Cloud& last_;
  Workers& workers_;
  std::vector<PathMover> movers_;
};

}  // namespace

Likelihood run_smoother(const Problem& problem, FilterLoop& loop, Cloud& cloud,
                        const SmootherRule rule, const std::vector<Recorder*>& recorders,
                        Workers& workers) {
  // No bridge moves a constant, and a bridge's cost is cubic in the states.
  const bool rejoins = rule.rejoin && !problem.model.has_unknown_constant &&
                       !sparse_links(problem.model, problem.control);
  const bool moves = rejoins || rule.depth > 0;
  History history(problem, cloud.block_count(), moves);
  Likelihood result = loop.look_ahead(cloud, &history);
  for (RowReport& report : result.reports) report.turn.notes.push_back({"distinct", kInf});
  if (cloud.weights.log_sum == -kInf) return result;
  Smoother smoother(problem, history.rows, cloud, moves, workers);
  smoother.trace_back(rejoins);
  smoother.sample_backward(rule.depth);
  cloud.next_row = 0;
  for (const Generation& generation : history.rows) {
    for (int path = 0; path < cloud.size; ++path) {
      for (int i = 0; i < cloud.state_count; ++i) cloud.at(path, i) = generation.states(i, path);
    }
    ++cloud.next_row;
    for (Recorder* recorder : recorders) recorder->record(cloud);
    result.reports[cloud.next_row - 1].turn.notes.back().value =
        count_distinct(generation.identity, cloud.weights);
    workers.poll();
  }
  return result;
}

}  // namespace ipf
