// The forward pass of a plan: a Gaussian sum filter (Alspach and Sorenson 1972). Each component of
// a row gives one of the next for each of its modes. Those that overlap merge, and the faint are
// dropped.
//
// A change that takes several rows is no mode of any one of them. So the component that has lately
// fitted the data best, the tracker, is always kept. If it too is surprised, it leaps: it is solved
// again from a wider start. The backward pass then finds the real way to where it landed.
#pragma once

#include <vector>

#include "proposals/plan/clusters.h"
#include "proposals/plan/modes.h"
#include "proposals/plan/stand_in.h"

namespace ipf {

// A mode of one row, from one component.
struct Way {
  Guide guide;
  int from;
  double log_mass;  // given the data up to this row
};

// A way, and the component of the next row that it leads to.
struct Link {
  int way, to;
  bool is_leap;
};

struct BeamRow {
  std::vector<Component> starts;  // by falling mass
  std::vector<Way> ways;          // none if the particles are to follow the dynamics alone
  std::vector<Link> links;
  double nonlinearity = 0;
  int bootstrap_tries = 1;
};

class Beam {
 public:
  // Any `stand_ins` are those of `problem`, and are fitted as it goes.
  Beam(const Problem& problem, PathSolver& solver, Pilot& pilot, StandIns* stand_ins)
      : problem_(problem),
        control_(problem.control),
        solver_(solver),
        pilot_(pilot),
        stand_ins_(stand_ins) {}

  // `cloud` is the one that the starts stand for, or null if it has yet to get there.
  void find_ways(BeamRow& here, int row, const Cloud* cloud, Seed seed, Thoroughness thoroughness);

  // Fills in the links, and returns the next row's components.
  std::vector<Component> advance(BeamRow& here, int row, Seed seed, Thoroughness thoroughness);

 private:
  struct Arrival {
    Component component;
    std::vector<int> ways;
  };

  double nonlinearity(int row, const Gaussian& start, Stream& stream);
  bool prefers_bootstrap(BeamRow& here, int row, const Cloud* cloud, Stream& stream);
  std::vector<Component> fork(const Way& way, const Component& start);
  void leap(const BeamRow& here, int tracker, int row, Seed seed, std::vector<Arrival>& arrivals);
  std::vector<Arrival> merge(std::vector<Arrival> arrivals) const;

  const Problem problem_;
  const Control& control_;
  PathSolver& solver_;
  Pilot& pilot_;
  StandIns* const stand_ins_;
};

}  // namespace ipf
