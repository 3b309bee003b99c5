// Steps of dx = drift dt alone, over all of a step in time or a part of it.
#pragma once

#include <optional>

#include "model/elimination.h"
#include "model/equations.h"

namespace ipf {

// `nodes` when this `share` of the step has passed, at any other `states`.
Terms later(Graph& graph, const NodeIds& nodes, double share, const Terms& states = {});

// The states, plus `length` times their `slopes`.
Terms moved(const Terms& slopes, Term length);

// The mean slopes between two shares of the step, by the explicit method of order 2 or 4.
Terms runge_kutta_slopes(Graph& graph, const NodeIds& drift, double from, double to, int order);

// The groups of states that the `links` between them, and any shared `noises`, join.
std::vector<std::vector<int>> linked_groups(int states, const std::vector<Position>& links,
                                            const std::vector<Position>& noises = {});

// Where few states are coupled it is RODAS3 (Sandu and others 1997), a Rosenbrock method of order 3
// that damps stiff terms. For many, a solve would couple them all, so it is explicit. Either keeps
// any linear total that the drift does.
class DriftStep {
 public:
  DriftStep(Graph& graph, const NodeIds& drift, const std::vector<bool>& moves, double from,
            double to);

  // A change of the states halfway through, as it stands at the end: I + h J / 2, to first order.
  Terms carried(const Terms& change) const;

  Terms next;
  // It is below 0 where the step is so long that it would damp what grows, or pass through a pole.
  Term margin;

 private:
  Terms rosenbrock(const NodeIds& drift, double from, double to) const;

  Graph& graph_;
  const Term half_;                  // of its length
  std::vector<SparseTerms> slopes_;  // J, in the states that move
  std::optional<Elimination> implicit_;
};

}  // namespace ipf
