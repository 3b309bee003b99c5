#include "methods/smoother/smoother.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/normal.h"
#include "methods/smoother/moves.h"
#include "proposals/sparse/neighbourhood.h"

namespace ipf {
namespace {

// The share of distinct paths below which more are sought.
constexpr double kEnoughVariety = 0.25;

double count_distinct(const std::vector<int>& identity, const Weights& weights) {
  std::vector<double> pooled(*std::max_element(identity.begin(), identity.end()) + 1);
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

// A bridge ends once its noises have reached all the states, which takes about so many rows. A long
// one, as under a delay, costs many times what more particles would.
double bridge_rows(const Problem& problem) {
  const int rows = problem.schedule.row_count();
  double noises = 0;
  for (int row = 1; row < rows; ++row) noises += problem.unknowns(row);
  return noises > 0 ? problem.model.carried_count * (rows - 1.0) / noises : 0;
}

class Smoother {
 public:
  Smoother(const Problem& problem, std::vector<Generation>& rows, const Cloud& last,
           const bool moves, Workers& workers)
      : rows_(rows),
        last_(last),
        workers_(workers),
        least_variety_(std::min(kEnoughVariety, 1 / bridge_rows(problem))) {
    for (int k = 0; moves && k < workers.threads(); ++k) movers_.emplace_back(problem, rows);
  }

  // Turns the particles into paths, which end at those in `lineage`, from the last row back.
  void trace_back(std::vector<int> lineage, const bool rejoin) {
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

  double cost_of(const Bridge& bridge) const {
    const double size = last_.state_count;
    return 500 * size * size * static_cast<double>(bridge.steps.size());
  }

  // Calls move(mover, path, stream) for each path that has weight, and counts those that it moved.
  template <class MoveOne>
  int for_each_path(const Bridge& bridge, const std::uint64_t round, const MoveOne& move) {
    const Seed seed = derive_seed(last_.seed, Purpose::backward, round);
    std::vector<int> moved(last_.block_count());
    workers_.for_each(last_.block_count(), cost_of(bridge), [&](const int block, const int thread) {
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
  // half as many changes as paths, or too few are accepted.
  void change_parents(const int row) {
    constexpr int kMostRounds = 30;
    if (count_distinct(rows_[row].parents, last_.weights) > least_variety_ * last_.weights.ess)
      return;
    const Generation& before = rows_[row - 1];
    const Vector mean = before.states.lazyProduct(before.chance);
    const Matrix scaled = (before.states.colwise() - mean) * before.chance.cwiseSqrt().asDiagonal();
    Junction junction(
        movers_[0].shooter.plan_join(row, before.states.col(heaviest(before.chance.data())),
                                     product(scaled, scaled.transpose())),
        static_cast<int>(before.chance.size()), last_.size, last_.state_count);
    const Bridge& bridge = junction.bridge;
    if (bridge.pin_count() == 0) return;
    const auto count = static_cast<int>(before.chance.size());
    workers_.for_each(
        (count - 1) / kBlockSize + 1, cost_of(bridge), [&](const int block, const int thread) {
          for (int k = block * kBlockSize; k < std::min(count, (block + 1) * kBlockSize); ++k) {
            movers_[thread].prepare(junction, k);
            workers_.poll();
          }
        });
    std::vector<double> cumulative(count);
    std::partial_sum(before.chance.data(), before.chance.data() + count, cumulative.begin());
    const auto offer = [&](PathMover& mover, const int path, Stream& stream) {
      const auto place = std::lower_bound(cumulative.begin(), cumulative.end(),
                                          stream.uniform() * cumulative.back());
      return mover.rejoin(junction, path, static_cast<int>(place - cumulative.begin()), stream);
    };
    for (int round = 0, changes = 0; round < kMostRounds && 2 * changes < last_.size; ++round) {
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
  const double least_variety_;  // long bridges wait until less is left
  std::vector<PathMover> movers_;
};

// `cloud` gets equal weights, and `ends` says which particle of `source` each stands for.
void take_evenly(const Cloud& source, Cloud& cloud, std::vector<int>& ends, Workers& workers) {
  Stream stream(source.seed, Purpose::resample, source.next_row);
  draw_ancestors(
      Resampling::systematic, source.weights, [&] { return stream.uniform(); }, workers, ends);
  cloud = cloud.renewed();
}

// No move can get paths through a row where few particles counted, and long bridges are a dear way
// to restore lost ancestors. The forward pass is then made again with more particles, and `cloud`
// becomes an even sample of its last ones, whose numbers go in `ends`. The likelihood stays the
// first pass's, as choosing by its weights would bias it. The caller has allowed for the memory of
// one pass only, so the second gets no more than a plan does.
void widen_bottleneck(const Problem& problem, FilterLoop& loop, Cloud& cloud, History& history,
                      Likelihood& first, std::vector<int>& ends, Workers& workers) {
  constexpr double kAmple = 4000, kMostFactor = 4;
  constexpr double kNarrowShare = 0.05;
  const auto is_narrow = [&](const RowReport& report) {
    return report.ess < kNarrowShare * cloud.size;
  };
  const bool has_bottleneck = std::any_of(first.reports.begin(), first.reports.end(), is_narrow);
  const bool lacks_ancestors = kEnoughVariety * bridge_rows(problem) > 1 &&
                               first.reports.back().origins < kEnoughVariety * cloud.size;
  const double room = problem.control.most_planned_numbers / history.numbers_each();
  const auto count = static_cast<int>(std::min({kMostFactor * cloud.size, kAmple, room}));
  if (count < 2 * cloud.size || !(has_bottleneck || lacks_ancestors)) return;
  Cloud wide(count, cloud.state_count);
  wide.seed = derive_seed(cloud.seed, Purpose::tune, 0);
  History longer(problem, wide.block_count(), true);
  Likelihood second = loop.look_ahead(wide, &longer);
  if (wide.weights.log_sum == -kInf) return;
  for (std::size_t row = 0; row < first.reports.size(); ++row) {
    RowReport &kept = first.reports[row], &report = second.reports[row];
    report.turn.log_lik = kept.turn.log_lik;
    report.turn.failures = kept.turn.failures;
    report.origins = kept.origins;
    kept = std::move(report);
  }
  history.rows = std::move(longer.rows);
  take_evenly(wide, cloud, ends, workers);
}

// Without derivatives no path can be moved. Further passes then supply paths of their own, each in
// proportion to its likelihood, until every row has enough different positions. `cloud` has equal
// weights.
void pool_passes(const Problem& problem, FilterLoop& loop, const Cloud& cloud,
                 std::vector<Generation>& rows, Workers& workers) {
  constexpr int kMostPasses = 30;
  constexpr double kEnoughVariety = 0.2;
  const auto is_narrow = [&](const Generation& row) {
    return count_distinct(row.identity, cloud.weights) < kEnoughVariety * cloud.size;
  };
  double total = 1;  // of the likelihoods, over that of the first
  for (int pass = 1; pass < kMostPasses && std::any_of(rows.begin(), rows.end(), is_narrow);
       ++pass) {
    Cloud other(cloud.size, cloud.state_count);
    other.seed = derive_seed(cloud.seed, Purpose::tune, pass);
    History history(problem, other.block_count(), false);
    loop.look_ahead(other, &history);
    if (other.weights.log_sum == -kInf) continue;
    const double own = std::exp(std::min(other.log_likelihood - cloud.log_likelihood, 500.0));
    total += own;
    Stream stream(other.seed, Purpose::backward, 0);
    std::vector<int> ends(cloud.size), places, lineage;
    take_evenly(other, other, ends, workers);
    for (int path = 0; path < cloud.size; ++path) {
      if (stream.uniform() * total > own) continue;
      places.push_back(path);
      lineage.push_back(ends[path]);
    }
    for (auto row = static_cast<int>(rows.size()) - 1; row >= 0; --row) {
      for (std::size_t k = 0; k < places.size(); ++k) {
        rows[row].states.col(places[k]) = history.rows[row].states.col(lineage[k]);
        rows[row].identity[places[k]] = pass * cloud.size + lineage[k];
        lineage[k] = history.rows[row].parents[lineage[k]];
      }
    }
  }
}

}  // namespace

Smoothed run_smoother(const Problem& problem, FilterLoop& loop, Cloud& cloud,
                      const SmootherRule rule, Workers& workers) {
  const bool is_smooth = problem.model.equations.is_smooth;
  // No bridge moves a constant, and a bridge's cost is cubic in the states.
  const bool rejoins = rule.rejoin && is_smooth && !problem.model.has_unknown_constant &&
                       !sparse_links(problem.model, problem.control);
  const bool moves = rejoins || rule.depth > 0;
  History history(problem, cloud.block_count(), moves || (rule.is_even && is_smooth));
  Likelihood result = loop.look_ahead(cloud, &history);
  std::vector<int> ends(cloud.size);
  std::iota(ends.begin(), ends.end(), 0);
  if (rejoins && cloud.weights.log_sum > -kInf)
    widen_bottleneck(problem, loop, cloud, history, result, ends, workers);
  for (RowReport& report : result.reports) {
    report.turn.notes.push_back({"lean", std::isnan(report.lean) ? 0 : report.lean});
    report.turn.notes.push_back({"distinct", kInf});
  }
  if (cloud.weights.log_sum == -kInf) return {result, {}};
  const double log_likelihood = cloud.log_likelihood;
  if ((rule.is_even || !is_smooth) && cloud.weights.ess < cloud.size * (1 - 1e-9))
    take_evenly(cloud, cloud, ends, workers);
  cloud.log_likelihood = log_likelihood;
  Smoother smoother(problem, history.rows, cloud, moves, workers);
  smoother.trace_back(std::move(ends), rejoins);
  smoother.sample_backward(rule.depth);
  if (!is_smooth && !rule.is_even) pool_passes(problem, loop, cloud, history.rows, workers);
  for (std::size_t row = 0; row < history.rows.size(); ++row) {
    result.reports[row].turn.notes.back().value =
        count_distinct(history.rows[row].identity, cloud.weights);
  }
  return {std::move(result), std::move(history.rows)};
}

void record_paths(const std::vector<Generation>& rows, Cloud& cloud,
                  const std::vector<Recorder*>& recorders, Workers& workers) {
  cloud.next_row = 0;
  for (const Generation& generation : rows) {
    for (int path = 0; path < cloud.size; ++path) {
      for (int i = 0; i < cloud.state_count; ++i) cloud.at(path, i) = generation.states(i, path);
    }
    ++cloud.next_row;
    for (Recorder* recorder : recorders) recorder->record(cloud);
    workers.poll();
  }
}

}  // namespace ipf
