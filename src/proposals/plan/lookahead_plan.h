// Guides for a run of rows, each of which knows about the data in those after it.
//
// The beam goes forward. A backward pass then solves each of its links again, with the cost of each
// route of the next row at its end. Both are repeated along the routes until they join up, as in an
// iterated Kalman smoother. Every solve spans one row, so the work is linear in the rows and chaos
// cannot spoil a line search.
#pragma once

#include <vector>

#include "proposals/plan/beam.h"

namespace ipf {

// A mode of one row given the later data too.
struct Route {
  // The starting state, given all the data that the guide has seen.
  Gaussian opening() const;

  Guide guide;
  Gaussian start;
  int from = 0;  // its component of the beam
  // The routes of the next row that it leads into. The first gives its cost-to-go, and the rest
  // add `log_gain` to its evidence.
  std::vector<int> onward;
  double log_gain = 0;
  // Whether all of its ways on take a leap, here or later, and whether any takes one or passes a
  // negligible component. Its mass is then not to be trusted until it has joined up.
  bool has_leap = false, is_doubtful = false;

  double log_mass = 0;  // given all the data
  int previous = -1;    // the route of the row before that brings it most
};

struct RowPlan : BeamRow {
  bool is_unguided() const { return ways.empty(); }
  const Route& best() const { return routes[kept.front()]; }
  bool looks_ahead() const { return best().guide.path.cost_to_go != nullptr; }

  std::vector<Route> routes;
  std::vector<int> kept;  // the routes that are distinct and not negligible, by falling mass

  // From 0, where the best guide alone is sound, to 1, where it needs every safeguard.
  double defensive_level = 0;
  // Whether it draws a constant that has had several modes. One that it misses is lost for good.
  bool is_only_chance = false;
};

class LookaheadPlan {
 public:
  LookaheadPlan(const Problem& problem, Workers& workers, StandIns* stand_ins = nullptr);

  // Covers the cloud's next row, and as many of those before `end` as it can. It stops before a row
  // that has no guides.
  void build(const Cloud& cloud, int end, Thoroughness thoroughness = Thoroughness::full);

  // The stages of that, without the safeguards that only draws need. The beam opens at a row from
  // `starts`, which stand for `cloud` unless that is null, and can be extended again at any stage.
  void open_beam(int row, std::vector<Component> starts, const Cloud* cloud, Seed seed,
                 Thoroughness thoroughness = Thoroughness::full);
  void extend_beam(int end);
  void lay_routes();
  // Where the beam goes after its last row, which must have guides.
  std::vector<Component> last_components();

  // The beam alone. There are no components after a row that has no guides.
  std::vector<Component> first_components(const Cloud& cloud,
                                          Thoroughness thoroughness = Thoroughness::full) const;
  std::vector<Component> next_components(std::vector<Component> starts, int row, Seed seed);

  Window window() const { return {first_, first_ + static_cast<int>(rows_.size())}; }
  // Whether it stopped for want of room.
  bool is_full() const { return is_full_; }
  const RowPlan& operator[](const int row) const { return rows_[row - first_]; }

  // For the first `rows` rows and their data alone: guides along the best path, with Gauss-Newton
  // curvature. One that could not be built is not `converged`. Any `nudge` is added to every state.
  std::vector<Guide> convex_guides(std::size_t rows, const Vector& nudge = {});

  // For each row, how much the last row's data change what is known of its starting state: a
  // Kullback-Leibler divergence, with a part for the covariance and one for the mean.
  std::vector<double> last_row_information();

 private:
  void find_routes(std::size_t k);
  void add_route(Route route, std::vector<Route>& routes);
  bool solve(Route& route, const RowPlan* next, const Vector& tilt = {});
  void add_gain(Route& route, const RowPlan& next) const;
  void weigh_routes();
  bool matters(const Route& route) const;
  bool is_joined(std::size_t k) const;
  void relinearise(const std::vector<Vector>& tilts, const std::vector<bool>& chosen);
  void join_up(const std::vector<Vector>& tilts, int least_passes);
  std::vector<Vector> volume_slopes(const Vector& nudges);
  void recentre_stand_ins();
  void centre_constants();
  bool coincide(const Route& a, const Route& b);
  void keep_distinct(RowPlan& plan);
  bool has_modes() const;
  void probe(Seed seed);
  void take_logs(RowPlan& plan);

  const Problem problem_;
  const Control& control_;
  PathSolver solver_;
  Sweep sweep_;
  Pilot pilot_;
  StandIns* const stand_ins_;
  Beam beam_;
  std::vector<RowPlan> rows_;
  int first_ = 0;
  Seed seed_ = 0;
  Thoroughness thoroughness_ = Thoroughness::full;
  bool is_full_ = false;
};

}  // namespace ipf
