#include "methods/smoother/smoother.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "base/normal.h"
#include "base/special.h"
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

// Particles in equal states have the same future. So a path through one of them may take the past
// of any, by its weight: backward simulation (Godsill, Doucet and West 2004) without a density.
void exchange_pasts(const Generation& row, const int carried, Stream stream,
                    std::vector<int>& lineage) {
  const auto is_before = [&](const int a, const int b) {
    const double *first = row.states.col(a).data(), *second = row.states.col(b).data();
    return std::lexicographical_compare(first, first + carried, second, second + carried);
  };
  std::vector<int> sorted;
  for (int k = 0; k < row.log_weight.size(); ++k) {
    if (row.log_weight[k] > -kInf && !row.states.col(k).head(carried).hasNaN()) sorted.push_back(k);
  }
  std::sort(sorted.begin(), sorted.end(), is_before);
  std::vector<double> cumulative(sorted.size());  // within each run of equals
  std::vector<std::pair<std::size_t, std::size_t>> run_of(row.log_weight.size());
  for (std::size_t begin = 0, end = 0; begin < sorted.size(); begin = end) {
    double largest = -kInf, sum = 0;
    while (end < sorted.size() && !is_before(sorted[begin], sorted[end]))
      largest = std::max(largest, row.log_weight[sorted[end++]]);
    for (std::size_t k = begin; k < end; ++k) {
      cumulative[k] = sum += std::exp(row.log_weight[sorted[k]] - largest);
      run_of[sorted[k]] = {begin, end};
    }
  }
  const double* const sums = cumulative.data();
  for (int& particle : lineage) {
    const auto [begin, end] = run_of[particle];
    if (end - begin < 2) continue;
    particle =
        sorted[std::lower_bound(sums + begin, sums + end - 1, stream.uniform() * sums[end - 1]) -
               sums];
  }
}

// Whether particles can meet in one state. Those that share an unknown constant are only clones.
bool states_recur(const Model& model) {
  return !model.equations.is_smooth && !model.has_unknown_constant &&
         std::count(model.kinds.begin(), model.kinds.end(), StateKind::real) == 0;
}

class Smoother {
 public:
  Smoother(const Problem& problem, std::vector<Generation>& rows, const Cloud& last,
           const bool moves, Workers& workers)
      : model_(problem.model),
        rows_(rows),
        last_(last),
        workers_(workers),
        is_linear_(moves && problem.derivatives().linear_dynamics),
        least_variety_(std::min(kEnoughVariety, 1 / bridge_rows(problem))) {
    for (int k = 0; moves && k < workers.threads(); ++k) movers_.emplace_back(problem, rows);
  }

  // Turns the particles into paths, which end at those in `lineage`, from the last row back.
  void trace_back(std::vector<int> lineage, const bool rejoin) {
    for (int row = static_cast<int>(rows_.size()) - 1; row >= 0; --row) {
      std::vector<int> identity = lineage;  // an exchange adds variety only to earlier rows
      if (states_recur(model_))
        exchange_pasts(rows_[row], model_.carried_count, Stream(last_.seed, Purpose::backward, row),
                       lineage);
      rows_[row].follow_lineage(lineage);
      rows_[row].identity = std::move(identity);
      if (rejoin && row > 0 && rows_[row - 1].chance.size() > 0) change_parents(row);
      lineage = rows_[row].parents;
      workers_.poll();
    }
  }

  // The paper goes back after each row. No such move affects a later row's draws, so the same moves
  // are made here on the paths that survive, each with its own random numbers.
  void sample_backward(const int depth) {
    const auto count = static_cast<int>(rows_.size());
    const int typical = heaviest(ConstVectorView(last_.weights.values().data(), last_.size));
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
  static int heaviest(const Vector& weights) {
    return static_cast<int>(std::max_element(weights.data(), weights.data() + weights.size()) -
                            weights.data());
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

  // Independent draws by the chance of being picked. The paths take them in turn, so a large cloud
  // costs no more than a small one.
  std::vector<int> draw_candidates(const int row) const {
    const Vector& chance = rows_[row].chance;
    std::vector<double> cumulative(chance.size());
    std::partial_sum(chance.data(), chance.data() + chance.size(), cumulative.begin());
    Stream stream(last_.seed, Purpose::backward, row);
    std::vector<int> drawn(std::max(3 * last_.size, 1000));
    for (int& particle : drawn) {
      const auto place = std::lower_bound(cumulative.begin(), cumulative.end(),
                                          stream.uniform() * cumulative.back());
      particle = static_cast<int>(place - cumulative.begin());
    }
    return drawn;
  }

  // It begins once the paths have lost most of their variety. Rounds go on until there have been
  // half as many changes as paths, or too few are accepted.
  void change_parents(const int row) {
    constexpr int kMostRounds = 30;
    if (count_distinct(rows_[row].parents, last_.weights) > least_variety_ * last_.weights.ess)
      return;
    const Generation& before = rows_[row - 1];
    const auto count = static_cast<int>(before.chance.size());
    const Vector mean = before.states.lazyProduct(before.chance);
    const Matrix scaled = (before.states.colwise() - mean) * before.chance.cwiseSqrt().asDiagonal();
    // A long bridge only pays if the model is linear, and the candidates lie where the paths do.
    Junction junction(movers_[0].shooter.plan_join(row, before.states.col(heaviest(before.chance)),
                                                   product(scaled, scaled.transpose()),
                                                   !is_linear_ || before.is_spread),
                      count, last_.size, last_.state_count);
    const Bridge& bridge = junction.bridge;
    if (bridge.pin_count() == 0) return;
    const std::vector<int> offered = draw_candidates(row - 1);
    std::vector<char> is_needed(count);
    for (const int particle : offered) is_needed[particle] = 1;
    for (const int particle : rows_[row].parents) is_needed[particle] = 1;
    workers_.for_each(
        (count - 1) / kBlockSize + 1, cost_of(bridge), [&](const int block, const int thread) {
          for (int k = block * kBlockSize; k < std::min(count, (block + 1) * kBlockSize); ++k) {
            if (is_needed[k]) movers_[thread].forecast(junction, k);
            if (k < last_.size) movers_[thread].keep_end(junction, k);
            workers_.poll();
          }
        });
    int round = 0;
    const auto offer = [&](PathMover& mover, const int path, Stream& stream) {
      const std::size_t place = path + round * (offered.size() / kMostRounds + 1);
      return mover.rejoin(junction, path, offered[place % offered.size()], stream);
    };
    for (int changes = 0; round < kMostRounds && 2 * changes < last_.size; ++round) {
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

  const Model& model_;
  std::vector<Generation>& rows_;
  const Cloud& last_;
  Workers& workers_;
  const bool is_linear_;
  const double least_variety_;  // long bridges wait until less is left
  std::vector<PathMover> movers_;
};

// Makes `cloud` that of `count` paths with equal weights, and returns the particles of `source`
// that they end at.
std::vector<int> thin(const Cloud& source, Cloud& cloud, const int count, Workers& workers) {
  std::vector<int> ends = take_evenly(source, count, workers);
  Cloud paths(count, cloud.state_count);
  paths.seed = cloud.seed;
  paths.log_likelihood = cloud.log_likelihood;
  cloud = std::move(paths);
  return ends;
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
  ends = thin(wide, cloud, cloud.size, workers);
}

// One forward pass and its moves.
Smoothed smooth_once(const Problem& problem, FilterLoop& loop, Cloud& cloud, const int count,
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
  const int size = cloud.size;
  if (size > count || ((rule.is_even || !is_smooth) && cloud.weights.ess < size * (1 - 1e-9)))
    ends = thin(cloud, cloud, count, workers);
  Smoother smoother(problem, history.rows, cloud, moves, workers);
  smoother.trace_back(std::move(ends), rejoins);
  smoother.sample_backward(rule.depth);
  return {std::move(result), std::move(history.rows)};
}

// Each path gives way to its like in another pass with this chance. Both have equal weights.
void mix_paths(std::vector<Generation>& rows, const std::vector<Generation>& others,
               const double chance, const int first_identity, Stream stream) {
  for (Eigen::Index path = 0; path < rows.front().states.cols(); ++path) {
    if (stream.uniform() > chance) continue;
    for (std::size_t row = 0; row < rows.size(); ++row) {
      const int identity = others[row].identity[path];
      rows[row].states.col(path) = others[row].states.col(path);
      rows[row].noise.col(path) = others[row].noise.col(path);
      rows[row].identity[path] =
          identity == Generation::kRedrawn ? identity : first_identity + identity;
    }
  }
}

}  // namespace

// Further passes supply paths in proportion to their likelihoods. Without derivatives no path can
// be bent, so they then go on until every row has enough different positions.
Smoothed run_smoother(const Problem& problem, FilterLoop& loop, Cloud& cloud, const int count,
                      const SmootherRule rule, Workers& workers) {
  constexpr int kMostPasses = 30;
  const int size = cloud.size;
  Smoothed paths = smooth_once(problem, loop, cloud, count, rule, workers);
  if (paths.rows.empty()) return paths;
  const auto is_narrow = [&](const Generation& row) {
    return count_distinct(row.identity, cloud.weights) < kEnoughVariety * count;
  };
  const auto lacks_variety = [&](const int pass) {
    return !problem.model.equations.is_smooth && !rule.is_even &&
           pass < kMostPasses * count / size &&
           std::any_of(paths.rows.begin(), paths.rows.end(), is_narrow);
  };
  double log_total = cloud.log_likelihood;
  for (int pass = 1; pass < rule.passes || lacks_variety(pass); ++pass) {
    Cloud other(size, cloud.state_count);
    other.seed = derive_seed(cloud.seed, Purpose::tune, pass);
    const Smoothed more = smooth_once(problem, loop, other, count, rule, workers);
    if (!more.rows.empty()) {
      log_total = log_sum(log_total, other.log_likelihood);
      mix_paths(paths.rows, more.rows, std::exp(other.log_likelihood - log_total), pass * size,
                Stream(other.seed, Purpose::estimate, 0));
    }
    if (pass + 1 == rule.passes) {
      paths.likelihood.reports.back().turn.log_lik +=
          log_total - std::log(rule.passes) - cloud.log_likelihood;
    }
  }
  for (std::size_t row = 0; row < paths.rows.size(); ++row) {
    paths.likelihood.reports[row].turn.notes.back().value =
        count_distinct(paths.rows[row].identity, cloud.weights);
  }
  return paths;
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
