// Absorbing barriers: comparisons past which all the states that they read stand still, but
// for any doses.
//
// The step is made with each comparison held as it stands at the start, so it is smooth. A path has
// then met the barrier if it ends past it, or else with the chance that a Brownian bridge has
// (Gobet 2000), for which it takes one more noise. It is put on the barrier, and the other states
// change course at the mean time of the meeting.
#pragma once

#include "model/elimination.h"
#include "model/scheme.h"

namespace ipf {

class Barriers {
 public:
  Barriers(Graph& graph, const Dynamics& dynamics);

  // Makes the model's step of one that was made of the `held` dynamics.
  TimeStep absorbing(TimeStep step) const;

  // With an Op::tangent for each barrier, which is 1 until it is met. So each counts as steady.
  Dynamics held;

 private:
  struct Barrier {
    Term low, high, is_open;        // it is open while `low` is below `high`
    std::vector<int> stops, turns;  // the states that then stand still, and others that read it
  };

  std::optional<Barrier> as_barrier(NodeId comparison, bool is_open) const;
  NodeIds with_gate(const NodeIds& nodes, const Barrier& barrier, Term gate) const;
  Term room(const Barrier& barrier, const Terms& states, Term share) const;
  SparseTerms loadings(const Barrier& barrier, const Terms& states, const Terms& sized_at) const;
  Terms nearer(const Barrier& barrier, Terms states, Term distance) const;

  Graph& graph_;
  const Term zero_, one_;
  std::vector<Barrier> barriers_;
};

}  // namespace ipf
