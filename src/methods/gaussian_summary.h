// Summarises variables under a Gaussian distribution of the state.
//
// One that is not linear is followed along the line on which it changes fastest. That is exact for
// any function of one linear combination of the states, such as a lognormal random effect.
#pragma once

#include <optional>
#include <vector>

#include "base/gaussian.h"
#include "smc/recorder.h"

namespace ipf {

struct GaussianVariables {
  // Without `nodes`, they are the first `states`.
  GaussianVariables(Graph graph, const NodeIds& nodes, int states);

  int count;
  Tape values;
  SparseTape slopes;
  std::vector<std::optional<Tape>> curved;  // for each of the nodes
};

class GaussianSummary {
 public:
  // `scores` are the standard normal quantiles of the columns' probabilities.
  GaussianSummary(const Problem& problem, const GaussianVariables& variables,
                  SummaryColumns columns, std::vector<double> scores);

  void operator()(int row, const Gaussian& belief);

 private:
  void follow_curve(Runner& runner, const Vector& mean, const Vector& axis, std::ptrdiff_t place);

  const Problem problem_;
  const GaussianVariables& variables_;
  const SummaryColumns columns_;
  const std::vector<double> scores_;
  Runner values_;
  SparseMatrix slopes_;
  std::vector<std::optional<Runner>> curves_;
  LaneMatrix states_, results_{1};
  std::ptrdiff_t written_ = 0;
};

}  // namespace ipf
