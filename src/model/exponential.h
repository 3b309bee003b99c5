// The exponential scheme: the drift's linear part is integrated exactly, with the noise.
//
// States fall into blocks that neither L nor a noise joins. The matrices of a small block are
// nodes, so they may use random effects and covariates, and can be differentiated. Those of a large
// one are inputs, which are computed for each length of step.
#pragma once

#include <optional>
#include <vector>

#include "base/dense.h"
#include "expr/term.h"
#include "model/equations.h"

namespace ipf {

// Square matrices, by column: L, and G G'.
struct LinearBlock {
  int size;
  NodeIds linear, spread;
};

struct TimeStep;
// Rates and noises that are `steady` are taken in the middle of the step. There is none if too many
// states are coupled.
std::optional<TimeStep> exponential_step(Graph& graph, const Dynamics& dynamics,
                                         const std::vector<bool>& steady);

// exp(linear length) - I
struct TermMatrix;
TermMatrix exponential_change(const TermMatrix& linear, Term length);

// The `propagator` inputs, with a column for each length.
Matrix propagator_table(const Graph& graph, const std::vector<LinearBlock>& blocks,
                        const std::vector<double>& params, const std::vector<double>& lengths);

}  // namespace ipf
