#include "methods/quadrature/quadrature.h"

#include <algorithm>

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
  Matrix log_liks = Matrix::Zero(parts, set_count), work = log_liks;
  Matrix depths = Matrix::Constant(count, static_cast<Eigen::Index>(chains.size()),
                                   kFirstDepth * rule.refinement);
  const Schedule& last = subjects.back().schedule;
  std::vector<Matrix> terms(chains.size(),
                            Matrix::Zero(last.rows_before + last.row_count(), set_count));
  const auto run = [&](const int part, const int set) {
    Workers alone = workers.alone();
    const int chain = part / shares, first = part % shares * kSubjectsAtOnce;
    const auto problem = [&](const int k) {
      return Problem{subjects[k].model, sets[set], subjects[k].schedule, subjects[k].control};
    };
    GridFilter filter(chains[chain], problem(first), rule, alone);
    double& sum = log_liks(part, set);
    for (int k = first; k < std::min(count, first + kSubjectsAtOnce) && std::isfinite(sum); ++k) {
      double depth = depths(k, chain);
      const double value = filter.log_likelihood(problem(k), depth);
      if (set == 0 && std::isfinite(value)) depths(k, chain) = depth;
      sum += value;
      terms[chain].col(set).segment(subjects[k].schedule.rows_before, filter.terms().size()) =
          filter.terms();
    }
    work(part, set) = filter.work();
  };
  if (set_count == 0) return {};
  workers.for_each(parts, kInf, [&](const int part, int) { run(part, 0); });
  workers.for_each(parts * (set_count - 1), kInf,
                   [&](const int index, int) { run(index % parts, 1 + index / parts); });
  for (std::size_t chain = 1; chain < terms.size(); ++chain) terms.front() += terms[chain];
  return {log_liks.colwise().sum(), terms.front(), work.col(0).sum()};
}

}  // namespace ipf
