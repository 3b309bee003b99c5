#include "methods/smoother/smoother.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <optional>

#include "base/special.h"
#include "methods/smoother/backward.h"
#include "methods/smoother/rejoin.h"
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

// Turns the particles into paths, which end at those in `lineage`, from the last row back. Moves
// begin once the paths have lost most of their variety, and long bridges wait until less is left.
void trace_back(const Problem& problem, std::vector<Generation>& rows, const Cloud& last,
                std::vector<int> lineage, const bool rejoins, Workers& workers) {
  const double least = std::min(kEnoughVariety, 1 / bridge_rows(problem)) * last.weights.ess;
  const auto count = static_cast<int>(rows.size());
  std::optional<Rejoiner> rejoiner;
  for (int row = count - 1; row >= 0; --row) {
    std::vector<int> identity = lineage;  // an exchange adds variety only to earlier rows
    if (states_recur(problem.model)) {
      exchange_pasts(rows[row], problem.model.carried_count,
                     Stream(last.seed, Purpose::backward, row), lineage);
    }
    if (rejoins && row > 0 && rows[row - 1].is_spread)
      rows[row - 1].focus(rows[row].parents, lineage);
    rows[row].follow_lineage(lineage);
    rows[row].identity = std::move(identity);
    if (rejoins && row > 0 && rows[row - 1].chance.size() > 0 &&
        count_distinct(rows[row].parents, last.weights) <= least) {
      if (!rejoiner) rejoiner.emplace(problem, rows, last, workers);
      rejoiner->change_parents(row);
    }
    lineage = rows[row].parents;
    workers.set_progress(1 - static_cast<double>(row) / count);
    workers.poll();
  }
}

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

// Paths without derivatives cannot be bent, no bridge moves a constant, and a bridge's cost is
// cubic in the states.
bool can_rejoin(const Problem& problem) {
  return problem.model.equations.is_smooth && !problem.model.has_unknown_constant &&
         !sparse_links(problem.model, problem.control);
}

bool has_equal_weights(const Cloud& cloud) { return cloud.weights.ess >= cloud.size * (1 - 1e-9); }

// One forward pass and its moves. Paths that are to be pooled, or may be, get equal weights.
Smoothed smooth_once(const Problem& problem, FilterLoop& loop, Cloud& cloud, const int count,
                     const SmootherRule rule, const bool is_pooled, Workers& workers) {
  const bool is_smooth = problem.model.equations.is_smooth;
  const bool rejoins = rule.rejoin && can_rejoin(problem);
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
  const bool may_pool =
      is_pooled || !is_smooth ||
      (rule.rejoin && !rejoins && result.reports.back().origins < kEnoughVariety * size);
  if (size > count || ((rule.is_even || may_pool) && !has_equal_weights(cloud)))
    ends = thin(cloud, cloud, count, workers);
  trace_back(problem, history.rows, cloud, std::move(ends), rejoins, workers);
  if (rule.depth > 0) sample_backward(problem, history.rows, cloud, rule.depth, workers);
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

// Further passes supply paths in proportion to their likelihoods. Where no path can
// be bent, they go on until every row has enough different positions.
Smoothed run_smoother(const Problem& problem, FilterLoop& loop, Cloud& cloud, const int count,
                      const SmootherRule rule, Workers& workers) {
  // A guided pass is dear, and a few are enough for the bands to cover as they should.
  const int most_passes = problem.model.equations.is_smooth ? 8 : 30;
  const int size = cloud.size;
  Smoothed paths = smooth_once(problem, loop, cloud, count, rule, false, workers);
  if (paths.rows.empty()) return paths;
  const auto is_narrow = [&](const Generation& row) {
    return count_distinct(row.identity, cloud.weights) < kEnoughVariety * count;
  };
  const bool pools =
      rule.rejoin && !rule.is_even && !can_rejoin(problem) && has_equal_weights(cloud);
  const auto lacks_variety = [&](const int pass) {
    return pools && pass < most_passes * count / size &&
           std::any_of(paths.rows.begin(), paths.rows.end(), is_narrow);
  };
  double log_total = cloud.log_likelihood;
  for (int pass = 1; pass < rule.passes || lacks_variety(pass); ++pass) {
    Cloud other(size, cloud.state_count);
    other.seed = derive_seed(cloud.seed, Purpose::tune, pass);
    const Smoothed more = smooth_once(problem, loop, other, count, rule, true, workers);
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
