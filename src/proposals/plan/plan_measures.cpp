// What is measured along a plan's routes, once they have joined up.
#include <algorithm>
#include <utility>

#include "proposals/plan/lookahead_plan.h"

namespace ipf {
namespace {

// A defence reaches back to the draw of a constant, and wears its values down. So there the halves
// of a fork count as one mode if the later data leave them one route.
bool has_several_starts(const RowPlan& plan, const Model& model) {
  const auto is_half = [](const Component& start) { return start.is_half; };
  return plan.starts.size() > 1 && !(model.has_unknown_constant && plan.kept.size() == 1 &&
                                     std::all_of(plan.starts.begin(), plan.starts.end(), is_half));
}

}  // namespace

bool LookaheadPlan::has_modes() const {
  return std::any_of(rows_.begin(), rows_.end(), [this](const RowPlan& plan) {
    return has_several_starts(plan, problem_.model);
  });
}

// The probes follow the guides from end to end, so a nonlinearity that builds up over many short
// rows shows as well as one within a row. The defensive level reaches back as far as the state
// remembers, since the earlier guides were built on this row's expansion.
void LookaheadPlan::probe(const Seed seed) {
  Stream stream(seed, Purpose::probe, first_);
  std::vector<double> fading(rows_.size(), control_.level_fading);
  const auto level_for = [slight = control_.slight_nonlinearity](const double nonlinearity) {
    return nonlinearity < 1 ? std::max(0.0, (nonlinearity - slight) / (1 - slight)) : 1;
  };
  double carried = 0;
  bool placed = false;
  for (std::size_t k = 0; k < rows_.size(); ++k) {
    RowPlan& plan = rows_[k];
    const Route& best = plan.best();
    const bool forks =
        plan.kept.size() > 1 && plan.routes[plan.kept[1]].log_mass > -control_.notable_mode;
    if (forks || has_several_starts(plan, problem_.model) || best.has_leap) {
      plan.defensive_level = 1;
      placed = false;
      continue;
    }
    if (!std::exchange(placed, true)) {
      const Gaussian opening = best.opening();
      pilot_.place(opening.mean, opening.root, stream);
    }
    const double nonlinearity = pilot_.advance(first_ + static_cast<int>(k), &best.guide, stream);
    fading[k] = std::max(fading[k], pilot_.memory());
    carried = std::max({carried * control_.level_fading, level_for(nonlinearity),
                        level_for(pilot_.gap(best.guide.path))});
    // Probes along the best guide cannot see a faint second mode, or a minimum at a jump.
    const bool unsettled = plan.ways.size() > plan.starts.size() || !best.guide.converged;
    plan.defensive_level = unsettled ? 1 : std::max(carried, level_for(plan.nonlinearity));
  }
  carried = 0;
  for (std::size_t k = rows_.size(); k-- > 0; carried *= fading[k]) {
    carried = std::max(carried, rows_[k].defensive_level);
    rows_[k].defensive_level = carried < control_.least_share ? 0 : carried;
  }
}

// Only where one guide serves the row, as the guides of a mixture share their scale, and only if it
// stays by its path.
void LookaheadPlan::take_logs(RowPlan& plan) {
  const bool forks =
      plan.ways.size() > 1 && plan.ways[1].log_mass > plan.ways[0].log_mass - control_.notable_mode;
  if (forks || plan.kept.size() > 1) return;
  Route& route = plan.routes[plan.kept.front()];
  LogScale scale = pilot_.log_scale(route.guide);
  if (!scale.covers(0)) return;
  Guide guide = route.guide;
  guide.log_scale = std::move(scale);
  if (sweep_.build(guide, route.start, Curvature::gauss_newton) &&
      guide.decrement < control_.same_mode) {
    route.guide = std::move(guide);
  }
}

// A guide's cost-to-go is in the next one, so the vector must not be copied.
std::vector<Guide> LookaheadPlan::convex_guides(const std::size_t rows, const Vector& nudge) {
  std::vector<Guide> guides(rows);
  if (rows_.front().is_unguided()) return guides;
  std::vector<const Route*> path(rows_.size());
  for (std::size_t k = rows_.size(); k-- > 0;) {
    const int previous = k + 1 < rows_.size() ? path[k + 1]->previous : -1;
    path[k] = previous < 0 ? &rows_[k].best() : &rows_[k].routes[previous];
  }
  const CostToGo* cost_to_go = nullptr;
  for (std::size_t k = rows; k-- > 0;) {
    Guide& guide = guides[k];
    guide.path = path[k]->guide.path;
    guide.path.cost_to_go = cost_to_go;
    if (nudge.size() > 0) guide.path.states.colwise() += nudge;
    guide.converged = sweep_.build(guide, path[k]->start, Curvature::gauss_newton);
    guide.whole.cost.greatest_decrease = kInf;
    cost_to_go = guide.converged && path[k]->start.rank() > 0 ? &guide.whole : nullptr;
  }
  return guides;
}

// The log determinant of a start's factor gives the first part, and its descent the second.
// Gauss-Newton curvature depends least on chance.
std::vector<double> LookaheadPlan::last_row_information() {
  const std::vector<Guide> with = convex_guides(rows_.size()),
                           without = convex_guides(rows_.size() - 1);
  std::vector<double> information(rows_.size());
  for (std::size_t k = 0; k < rows_.size(); ++k) {
    if (with[k].converged) information[k] = log_determinant(const_view(with[k].start_lower));
    if (k == without.size() || !with[k].converged || !without[k].converged) continue;
    information[k] += (without[k].start_descent - with[k].start_descent).squaredNorm() / 2 -
                      log_determinant(const_view(without[k].start_lower));
  }
  return information;
}

}  // namespace ipf
