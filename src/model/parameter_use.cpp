#include "model/parameter_use.h"

#include <algorithm>
#include <map>

#include "expr/reading.h"

namespace ipf {
namespace {

// With NaN for each that is not the same in all of a subject's steps and records.
std::vector<double> lasting_covariates(const Problem& problem) {
  const Schedule& schedule = problem.schedule;
  const Tables& tables = *schedule.tables;
  const auto first = tables.row_covariates.col(schedule.rows_before);
  std::vector<double> values(first.begin(), first.end());
  for (int i = 0; i < first.size(); ++i) {
    bool lasts = true;
    for (const Segment& segment : schedule.segments) {
      for (int knot = segment.first_knot; knot <= segment.last_knot; ++knot) {
        lasts =
            lasts && tables.knot_values(i, knot) == first[i] && tables.knot_slopes(i, knot) == 0;
      }
    }
    for (int record = schedule.first_record.front(); record < schedule.first_record.back();
         ++record) {
      lasts = lasts && tables.records(problem.model.equations.series_count + i, record) == first[i];
    }
    if (!lasts) values[i] = kNaN;
  }
  return values;
}

}  // namespace

// What is computed outside the graph may read any parameter.
ParameterUse::ParameterUse(const std::vector<Problem>& subjects) {
  const Model& model = subjects.front().model;
  if (subjects.size() < 2 || subjects.size() > subjects.front().parameters.params.size() ||
      !model.blocks.empty() || !model.equations.correlated.empty() ||
      model.equations.graph.call_states > 0) {
    return;
  }
  NodeIds roots{model.log_density};
  for (const Transition& step : model.steps)
    roots.insert(roots.end(), step.next.begin(), step.next.end());
  for (const Problem& subject : subjects) {
    read.push_back(
        inputs_read(model.equations.graph, roots, Op::param, lasting_covariates(subject)));
  }
  if (std::equal(read.begin() + 1, read.end(), read.begin())) read.clear();
}

DistinctSets ParameterUse::distinct(const int subject, const std::vector<Parameters>& sets) const {
  DistinctSets found;
  std::map<std::vector<double>, int> known;
  std::vector<double> own;
  for (int k = 0; k < static_cast<int>(sets.size()); ++k) {
    auto kind = static_cast<int>(found.firsts.size());
    const auto is_as_before = [&](const int i) {
      return sets[k].params[i] == sets[k - 1].params[i];
    };
    if (k > 0 && !read.empty() &&
        std::all_of(read[subject].begin(), read[subject].end(), is_as_before)) {
      kind = found.kinds.back();
    } else if (!read.empty()) {
      own.clear();
      for (const int i : read[subject]) own.push_back(sets[k].params[i]);
      kind = known.try_emplace(own, kind).first->second;
    }
    if (kind == static_cast<int>(found.firsts.size())) found.firsts.push_back(k);
    found.kinds.push_back(kind);
  }
  return found;
}

}  // namespace ipf
