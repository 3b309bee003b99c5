#include "methods/laplace/row_guides.h"

#include <utility>

#include "proposals/plan/lookahead_plan.h"

namespace ipf {

std::vector<Guide> find_row_guides(const Problem& problem, Workers& workers) {
  Control control = problem.control;  // a row that is left to the bootstrap has no path
  control.bootstrap_variance = control.short_gap_variance = -1;
  const Problem guided{problem.model, problem.parameters, problem.schedule, control};
  const Cloud cloud(kBlockSize, problem.model.state_count);
  LookaheadPlan plan(guided, workers);
  plan.open_beam(0, plan.first_components(cloud), &cloud, cloud.seed);
  plan.extend_beam(problem.schedule.row_count());
  plan.lay_routes();
  std::vector<Guide> guides = plan.convex_guides(plan.window().size());
  for (Guide& guide : guides) guide.path.cost_to_go = nullptr;
  guides.resize(problem.schedule.row_count());
  return guides;
}

}  // namespace ipf
