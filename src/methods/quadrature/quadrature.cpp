#include "methods/quadrature/quadrature.h"

#include <algorithm>

#include "model/parameter_use.h"

namespace ipf {
namespace {

// Cuts a normal at 6.3 sds, which few rows of data reach.
constexpr double kFirstDepth = 20;
// They share the cost of setting a filter up.
constexpr int kSubjectsAtOnce = 32;

}  // namespace

// The first set finds how deep each cut must be, and the others begin from there.
QuadratureResult integrate_on_grids(const std::vector<Chain>& chains,
                                    const std::vector<Problem>& subjects,
                                    const std::vector<Parameters>& sets, const GridRule rule,
                                    Workers& workers) {
  const auto count = static_cast<int>(subjects.size()), set_count = static_cast<int>(sets.size());
  const int shares = (count + kSubjectsAtOnce - 1) / kSubjectsAtOnce;
  const int parts = shares * static_cast<int>(chains.size());
  Vector work = Vector::Zero(parts);
  Matrix depths = Matrix::Constant(count, static_cast<Eigen::Index>(chains.size()),
                                   kFirstDepth * rule.refinement);
  const Schedule& last = subjects.back().schedule;
  const ParameterUse use(subjects);
  // With parameters of each subject's own, the rows' terms would be quadratic in the subjects.
  const int term_count = use.read.empty() ? last.rows_before + last.row_count() : 0;
  std::vector<Matrix> terms(chains.size(), Matrix::Zero(term_count, set_count));
  std::vector<DistinctSets> distinct;
  for (int k = 0; k < count && !use.read.empty(); ++k) distinct.push_back(use.distinct(k, sets));
  // The set whose value serves a subject. The sum is made of those once they are all known.
  const auto source = [&](const int k, const int set) {
    return distinct.empty() ? set : distinct[k].firsts[distinct[k].kinds[set]];
  };
  std::vector<Matrix> values(chains.size(), Matrix::Zero(count, set_count));
  const auto run = [&](const int part, const int set) {
    Workers alone = workers.alone();
    const int chain = part / shares, first = part % shares * kSubjectsAtOnce;
    const auto problem = [&](const int k) {
      return Problem{subjects[k].model, sets[set], subjects[k].schedule, subjects[k].control};
    };
    std::optional<GridFilter> filter;
    for (int k = first; k < std::min(count, first + kSubjectsAtOnce); ++k) {
      if (source(k, set) != set) continue;
      if (!filter) filter.emplace(chains[chain], problem(k), rule, alone);
      double depth = depths(k, chain);
      const double value = values[chain](k, set) = filter->log_likelihood(problem(k), depth);
      if (set == 0 && std::isfinite(value)) depths(k, chain) = depth;
      if (term_count == 0) continue;
      terms[chain].col(set).segment(subjects[k].schedule.rows_before, filter->terms().size()) =
          filter->terms();
      if (!std::isfinite(value)) break;
    }
    if (set == 0) work[part] = filter->work();
  };
  if (set_count == 0) return {};
  workers.for_each(parts, kInf, [&](const int part, int) { run(part, 0); });
  workers.for_each(parts * (set_count - 1), kInf,
                   [&](const int index, int) { run(index % parts, 1 + index / parts); });
  for (std::size_t chain = 1; chain < terms.size(); ++chain) {
    terms.front() += terms[chain];
    values.front() += values[chain];
  }
  for (int set = 0; set < set_count; ++set) {
    for (int k = 0; k < count; ++k) values.front()(k, set) = values.front()(k, source(k, set));
  }
  return {values.front().colwise().sum().transpose(), terms.front(), work.sum()};
}

}  // namespace ipf
