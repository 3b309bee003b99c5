#include "proposals/plan/lookahead_plan.h"

#include <algorithm>
#include <cmath>
#include <utility>

#include "base/order.h"
#include "base/special.h"

namespace ipf {
namespace {

double stored_numbers(const Problem& problem, const int row) {
  const std::size_t states = problem.model.state_count, noises = problem.model.most_noises;
  const std::size_t each_step = Feedback::size(states, noises) + states + noises;
  return 2 * (static_cast<double>(each_step) * problem.schedule.length(row) +
              static_cast<double>(4 * states * states) + 150);
}

// The log-likelihood of the later data by way of `next`, from the end of a route.
double onward_value(const Route& route, const Route& next) {
  const Path& path = route.guide.path;
  const CostToGo& whole = next.guide.whole;
  return std::min(-whole.at(path.states.col(path.length()).data()).constant,
                  whole.cost.greatest_decrease - whole.cost.constant);
}

}  // namespace

Gaussian Route::opening() const {
  Gaussian state(guide.path.states.col(0));
  if (guide.start_lower.rows() != start.rank()) return state;
  state.root = start.root;
  solve_on_right(const_view(guide.start_lower), view(state.root));
  return state;
}

LookaheadPlan::LookaheadPlan(const Problem& problem, Workers& workers, StandIns* stand_ins)
    : problem_(problem),
      control_(problem.control),
      solver_(problem, [&workers] { workers.poll(); }),
      sweep_(problem, [&workers] { workers.poll(); }),
      pilot_(problem, workers),
      stand_ins_(stand_ins),
      beam_(problem, solver_, pilot_, stand_ins) {}

void LookaheadPlan::build(const Cloud& cloud, const int end, const Thoroughness thoroughness) {
  open_beam(cloud.next_row, first_components(cloud, thoroughness), &cloud, cloud.seed,
            thoroughness);
  extend_beam(end);
  lay_routes();
  if (rows_.front().is_unguided() || thoroughness_ == Thoroughness::local) return;
  probe(cloud.seed);
  for (std::size_t k = rows_.size(); k-- > 0;) take_logs(rows_[k]);
}

void LookaheadPlan::lay_routes() {
  const bool linear = is_linear(problem_, first_);
  if (rows_.front().is_unguided()) return;
  for (std::size_t k = rows_.size(); k-- > 0;) find_routes(k);
  weigh_routes();
  if (!linear) join_up(std::vector<Vector>(rows_.size()), 0);
  if (stand_ins_ != nullptr) recentre_stand_ins();
  const bool draws_constants = first_ == 0 && problem_.model.has_unknown_constant;
  if (!linear && draws_constants && problem_.model.noise_count(kTimeStep) > 0) centre_constants();
  for (RowPlan& plan : rows_) keep_distinct(plan);
  rows_.front().is_only_chance = draws_constants && has_modes();
}

// They were fitted where the filter was, and the later data have moved the routes from there.
void LookaheadPlan::recentre_stand_ins() {
  for (int round = 0; round < control_.most_refits; ++round) {
    bool has_changed = false;
    for (RowPlan& plan : rows_) {
      keep_distinct(plan);
      if (plan.kept.size() > 1 || plan.starts.size() > 1) continue;
      has_changed |=
          stand_ins_->recentre(plan.best().start, plan.best().guide, control_.stand_in_miss);
    }
    if (!has_changed) return;
    join_up(std::vector<Vector>(rows_.size()), 1);
  }
}

std::vector<Component> LookaheadPlan::first_components(const Cloud& cloud,
                                                       const Thoroughness thoroughness) const {
  const bool is_local = thoroughness == Thoroughness::local || is_linear(problem_, cloud.next_row);
  return find_clusters(cloud, is_local ? 1 : control_.most_modes, control_);
}

std::vector<Component> LookaheadPlan::next_components(std::vector<Component> starts, const int row,
                                                      const Seed seed) {
  const Thoroughness thoroughness =
      is_linear(problem_, row) ? Thoroughness::local : Thoroughness::full;
  BeamRow here;
  here.starts = std::move(starts);
  beam_.find_ways(here, row, nullptr, seed, thoroughness);
  return here.ways.empty() ? std::vector<Component>()
                           : beam_.advance(here, row, seed, thoroughness);
}

void LookaheadPlan::open_beam(const int row, std::vector<Component> starts, const Cloud* cloud,
                              const Seed seed, const Thoroughness thoroughness) {
  first_ = row;
  seed_ = seed;
  thoroughness_ = is_linear(problem_, row) ? Thoroughness::local : thoroughness;
  is_full_ = false;
  rows_.clear();
  rows_.emplace_back().starts = std::move(starts);
  beam_.find_ways(rows_.back(), row, cloud, seed_, thoroughness_);
}

std::vector<Component> LookaheadPlan::last_components() {
  rows_.back().links.clear();
  return beam_.advance(rows_.back(), window().end - 1, seed_, thoroughness_);
}

void LookaheadPlan::extend_beam(const int end) {
  double stored = 0;
  for (int row = first_ + 1; row < end && !rows_.front().is_unguided(); ++row) {
    stored += stored_numbers(problem_, row - 1) * static_cast<double>((*this)[row - 1].ways.size());
    if (row < window().end) continue;
    is_full_ = stored + stored_numbers(problem_, row) > control_.most_planned_numbers;
    if (is_full_) return;
    RowPlan plan;
    plan.starts = last_components();
    beam_.find_ways(plan, row, nullptr, seed_, thoroughness_);
    if (plan.is_unguided()) return;
    rows_.push_back(std::move(plan));
  }
}

// From the route's own path, with the cost of its way on at the end.
bool LookaheadPlan::solve(Route& route, const RowPlan* next, const Vector& tilt) {
  Guide& guide = route.guide;
  guide.path.cost_to_go =
      route.onward.empty() ? nullptr : &next->routes[route.onward[0]].guide.whole;
  solver_.evaluate(guide.path, route.start);
  if (!solver_.minimise(guide, route.start, control_.guide_tolerance, control_.guide_iterations))
    return false;
  if (!guide.converged) solver_.lean_on_wall(guide, route.start);
  guide.discount_unconverged();
  if (tilt.size() > 0 && route.start.rank() > 0) guide.whole.cost.slope += tilt;
  if (route.onward.empty()) return true;
  // Any decrease past the bound on the next cost-to-go would otherwise add up over the rows.
  const double* end = guide.path.states.col(guide.path.length()).data();
  const double excess =
      -guide.path.cost_to_go->at(end).constant - onward_value(route, next->routes[route.onward[0]]);
  guide.log_evidence -= excess;
  guide.whole.cost.constant += excess;
  return true;
}

void LookaheadPlan::add_gain(Route& route, const RowPlan& next) const {
  if (route.onward.size() < 2) return;
  double total = -kInf;
  for (const int on : route.onward) total = log_sum(total, onward_value(route, next.routes[on]));
  route.log_gain = total - onward_value(route, next.routes[route.onward[0]]);
  route.guide.log_evidence += route.log_gain;
  route.guide.whole.cost.constant -= route.log_gain;
}

bool LookaheadPlan::coincide(const Route& a, const Route& b) {
  return solver_.distance_of_noises(a.guide, b.guide.path) < control_.same_mode &&
         a.opening().is_near(b.guide.path.states.col(0), control_.same_mode);
}

// The routes come by falling evidence. Those of one component that coincide are one route with
// several ways on. A leap that coincides with another route has found nothing new, and a doubtful
// route puts no sound one out.
void LookaheadPlan::add_route(Route route, std::vector<Route>& routes) {
  int siblings = 0;
  double best = -kInf;
  for (Route& other : routes) {
    if (other.from != route.from) continue;
    if (coincide(other, route)) {
      const int on = route.onward.front();
      if (std::find(other.onward.begin(), other.onward.end(), on) != other.onward.end()) return;
      other.onward.push_back(on);
      other.has_leap = other.has_leap && route.has_leap;
      other.is_doubtful = other.is_doubtful || route.is_doubtful;
      return;
    }
    siblings += other.is_doubtful == route.is_doubtful ? 1 : 0;
    if (!other.is_doubtful) best = std::max(best, other.guide.log_evidence);
  }
  if (siblings >= control_.most_modes) return;
  if (route.has_leap || route.guide.log_evidence > best - control_.negligible_mode()) {
    routes.push_back(std::move(route));
  }
}

// Where there are no later data, or none that the state can bear on, the routes are the ways. A
// row without data has one way, but if it folds the forecast then either side may lead onward.
void LookaheadPlan::find_routes(const std::size_t k) {
  RowPlan& plan = rows_[k];
  plan.routes.clear();
  const Window later{first_ + static_cast<int>(k) + 1, window().end};
  if (later.size() > 0 && problem_.schedule.observed(later)) {
    const RowPlan& next = rows_[k + 1];
    const bool may_fold = !problem_.schedule.observed(later.first - 1) &&
                          plan.nonlinearity > control_.slight_nonlinearity;
    std::vector<Route> found;
    for (const Link& link : plan.links) {
      const Way& way = plan.ways[link.way];
      const int rank = plan.starts[way.from].state.rank(), sides = may_fold && rank > 0 ? 3 : 1;
      const bool is_faint =
          next.starts[link.to].log_mass < next.starts.front().log_mass - control_.negligible_mode();
      const double spread = control_.wide_probe() / std::sqrt(rank);
      for (int on = 0; on < static_cast<int>(next.routes.size()); ++on) {
        const Route& after = next.routes[on];
        if (after.from != link.to || after.start.rank() == 0) continue;
        for (int side = 0; side < sides; ++side) {
          Route route{{}, plan.starts[way.from].state, way.from, {on}};
          route.guide.path = way.guide.path;
          if (side > 0) route.guide.path.z.array() += side == 1 ? spread : -spread;
          route.has_leap = link.is_leap || after.has_leap;
          route.is_doubtful = link.is_leap || is_faint || after.is_doubtful;
          if (solve(route, &next)) found.push_back(std::move(route));
        }
      }
    }
    sort_falling(found, [](const Route& route) { return route.guide.log_evidence; });
    for (Route& route : found) add_route(std::move(route), plan.routes);
    for (Route& route : plan.routes) add_gain(route, next);
  }
  if (!plan.routes.empty()) return;
  for (const Way& way : plan.ways)
    plan.routes.push_back({way.guide, plan.starts[way.from].state, way.from, {}});
}

// The clusters' masses flow down the routes, so the beam's own guesses play no part.
void LookaheadPlan::weigh_routes() {
  for (std::size_t k = 0; k < rows_.size(); ++k) {
    RowPlan& plan = rows_[k];
    const bool is_led_to = k > 0 && rows_[k - 1].routes.front().onward.size() > 0;
    std::vector<double> most(plan.routes.size(), -kInf);
    for (Route& route : plan.routes) {
      route.log_mass =
          is_led_to ? -kInf : plan.starts[route.from].log_mass + route.guide.log_evidence;
      route.previous = -1;
    }
    for (int j = 0; is_led_to && j < static_cast<int>(rows_[k - 1].routes.size()); ++j) {
      const Route& before = rows_[k - 1].routes[j];
      const double total = onward_value(before, plan.routes[before.onward[0]]) + before.log_gain;
      for (const int on : before.onward) {
        Route& route = plan.routes[on];
        const double flow =
            before.log_mass + (before.onward.size() == 1 ? 0 : onward_value(before, route) - total);
        if (!(flow > -kInf)) continue;
        route.log_mass = log_sum(route.log_mass, flow);
        if (flow > most[on]) route.previous = j;
        most[on] = std::max(most[on], flow);
      }
    }
    double largest = -kInf;
    for (const Route& route : plan.routes) largest = std::max(largest, route.log_mass);
    for (Route& route : plan.routes)
      route.log_mass = largest > -kInf ? route.log_mass - largest : 0;
  }
}

bool LookaheadPlan::matters(const Route& route) const {
  return route.log_mass > -control_.notable_mode || (route.has_leap && route.log_mass > -kInf);
}

// Whether each route starts about where the one before it ends. If not, the forward pass was
// linearised too far from where the later data have put the state.
bool LookaheadPlan::is_joined(const std::size_t k) const {
  for (int j = 0; j < static_cast<int>(rows_[k].routes.size()); ++j) {
    const Route& route = rows_[k].routes[j];
    if (route.previous < 0 || !matters(route)) continue;
    const Route& before = rows_[k - 1].routes[route.previous];
    const Path& path = before.guide.path;
    if (before.onward[0] == j &&
        !route.opening().is_near(path.states.col(path.length()), control_.slight_nonlinearity)) {
      return false;
    }
  }
  return true;
}

// A constant is never forgotten, so any change in it bears on all the rows.
void LookaheadPlan::join_up(const std::vector<Vector>& tilts, const int least_passes) {
  const auto count = static_cast<int>(rows_.size());
  for (int pass = 0; pass < control_.guide_iterations; ++pass) {
    const int reach =
        pass == 0 || problem_.model.has_unknown_constant ? count : control_.anchor_gap;
    std::vector<bool> chosen(count, pass < least_passes);
    for (int k = 1, done = 0; k < count && done < count; ++k) {
      if (is_joined(k)) continue;
      for (done = std::max(done, k - reach); done < std::min(count, k + reach); ++done)
        chosen[done] = true;
    }
    if (std::find(chosen.begin(), chosen.end(), true) == chosen.end()) return;
    relinearise(tilts, chosen);
    weigh_routes();
  }
}

// A route that cannot be solved again stays as it was.
void LookaheadPlan::relinearise(const std::vector<Vector>& tilts, const std::vector<bool>& chosen) {
  std::vector<std::vector<Route>> moved(rows_.size());
  for (std::size_t k = 0; k < rows_.size(); ++k) {
    if (!chosen[k]) continue;
    for (const Route& route : rows_[k].routes) {
      Route& copy = moved[k].emplace_back(
          Route{{}, route.start, route.from, route.onward, 0, route.has_leap});
      copy.guide.path = route.guide.path;
      if (route.previous < 0 || !chosen[k - 1]) continue;
      const Route& before = moved[k - 1][route.previous];
      copy.start = solver_.conclude(before.guide.path, before.start);
      if (tilts[k - 1].size() > 0) {
        const Vector loadings = copy.start.root.transpose().lazyProduct(tilts[k - 1]);
        copy.start.mean -= copy.start.root.lazyProduct(loadings);
      }
      copy.guide.path.z = copy.start.coordinates(route.guide.path.states.col(0));
    }
  }
  for (std::size_t k = rows_.size(); k-- > 0;) {
    const RowPlan* next = k + 1 < rows_.size() ? &rows_[k + 1] : nullptr;
    for (std::size_t j = 0; j < moved[k].size(); ++j) {
      Route& route = moved[k][j];
      if (rows_[k].routes[j].log_mass == -kInf ||
          route.start.rank() < std::min(1, rows_[k].routes[j].start.rank()) ||
          !solve(route, next, tilts[k]))
        continue;
      if (next != nullptr) add_gain(route, *next);
      rows_[k].routes[j] = std::move(route);
    }
  }
}

void LookaheadPlan::keep_distinct(RowPlan& plan) {
  plan.kept.clear();
  std::vector<int> order;
  for (int j = 0; j < static_cast<int>(plan.routes.size()); ++j) {
    if (plan.routes[j].log_mass > -control_.negligible_mode()) order.push_back(j);
  }
  if (order.empty()) order.push_back(0);  // masses that overflowed say nothing, and any will do
  sort_falling(order, [&](const int j) { return plan.routes[j].log_mass; });
  for (const int j : order) {
    const auto is_twin = [&](const int other) {
      return coincide(plan.routes[other], plan.routes[j]);
    };
    if (static_cast<int>(plan.kept.size()) < control_.most_modes &&
        std::none_of(plan.kept.begin(), plan.kept.end(), is_twin)) {
      plan.kept.push_back(j);
    }
  }
}

}  // namespace ipf
