// The part of a plan that takes a row's data for outliers.
#include <cmath>
#include <utility>

#include "proposals/adaptive/lookahead_plan.h"

namespace ipf {

// Later data that strain against a row's own may make outliers of them. That is a long tail of the
// row and no mode, so it gets guides that heed the later data alone. They would run off along
// a concave cost-to-go, so they take only its convex part.
void LookaheadPlan::find_doubts(const std::size_t k) {
  RowPlan& plan = rows_[k];
  const RowPlan& next = rows_[k + 1];
  const Route& best = plan.best();
  if (plan.defensive_level == 0 || !plan.looks_ahead() || best.guide.log_scale.covers(0) ||
      !pilot_.has_heavy_tails(best.guide.path)) {
    return;
  }
  const auto lead_into = [&](const Guide& after) {
    const Matrix& noise = after.path.noise;
    const Misfit strain{noise.squaredNorm(), static_cast<double>(noise.size())};
    if (strain.surprise() <= 0 || after.path.z.size() == 0 ||
        static_cast<int>(plan.doubts.size()) >= control_.most_routes) {
      return;
    }
    Guide guide;
    guide.path = best.guide.path;
    CostToGo& ahead = plan.convex_costs.emplace_back(after.whole);
    const Matrix root = Gaussian(ahead.cost.slope, ahead.cost.curvature).root;
    ahead.cost.curvature = root.lazyProduct(root.transpose());
    guide.path.cost_to_go = &ahead;
    guide.path.ignores_data = true;
    solver_.evaluate(guide.path, best.start);
    if (solver_.minimise(guide, best.start, control_.guide_tolerance, control_.guide_iterations) &&
        guide.converged &&
        std::fabs(guide.log_evidence - best.guide.log_evidence) < control_.notable_mode) {
      plan.doubts.push_back(std::move(guide));
    }
  };
  for (const int route : next.kept) lead_into(next.routes[route].guide);
  for (const Guide& doubt : next.doubts) lead_into(doubt);
}

}  // namespace ipf
