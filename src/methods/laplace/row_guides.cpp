#include "methods/laplace/row_guides.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "proposals/adaptive/lookahead_plan.h"

namespace ipf {
namespace {

// The state before `row`, from the first row's outcome and the few rows that lead there.
std::optional<Gaussian> guess_state(const Problem& problem, const Cloud& cloud, const int row,
                                    Workers& workers) {
  LookaheadPlan plan(problem, workers);
  std::vector<Component> starts = plan.next_components(plan.first_components(cloud), 0, cloud.seed);
  for (int lead = row - problem.control.guess_rows; lead < row && !starts.empty(); ++lead) {
    starts = plan.next_components(std::move(starts), lead, cloud.seed);
  }
  if (starts.empty()) return std::nullopt;
  return starts.front().state;
}

bool stands_for(const Gaussian& guess, const std::vector<Component>& starts,
                const Control& control) {
  const Component& first = starts.front();
  const Eigen::ArrayXd variances = first.state.variances();
  return (starts.size() == 1 || starts[1].log_mass < first.log_mass - control.negligible_mode) &&
         first.state.is_near(guess.mean, control.guess_error) &&
         ((guess.variances() - variances).abs() <= control.guess_error * variances).all();
}

}  // namespace

// The states of most models soon forget where they were, so another thread can begin the second
// half from a guess. If the first half arrives at the guess, neither has much to tell the other; if
// not, it goes on to the end. One thread follows the same rule, but checks before it does the work.
std::vector<Guide> find_row_guides(const Problem& problem, Workers& workers) {
  Control control = problem.control;  // a row that is left to blind draws has no path
  control.blind_variance = control.short_gap_blind_variance = -1;
  const Problem guided{problem.model, problem.parameters, problem.schedule, control};
  const int rows = problem.schedule.row_count(), middle = (rows + control.guess_rows) / 2;
  const Cloud cloud(kBlockSize, problem.model.state_count);
  std::vector<Guide> guides(rows);
  const auto lay = [&](LookaheadPlan& plan, const int end) {
    plan.extend_beam(end);
    plan.lay_routes();
    int row = plan.window().first;
    for (Guide& guide : plan.convex_guides(plan.window().size())) {
      guide.path.cost_to_go = nullptr;
      guides[row++] = std::move(guide);
    }
  };
  Workers early_thread = workers.alone(), late_thread = workers.alone();
  LookaheadPlan early(guided, early_thread);
  early.open_beam(0, early.first_components(cloud), &cloud, cloud.seed);
  if (control.guess_rows <= control.guess_share * rows && !problem.model.has_unknown_constant) {
    std::optional<Gaussian> guess;
    const auto lay_late = [&] {
      LookaheadPlan late(guided, late_thread);
      late.open_beam(middle, {{*guess}}, nullptr, cloud.seed);
      lay(late, rows);
    };
    const bool is_eager = workers.threads() > 1;
    workers.for_each(2, kInf, [&](const int half, int) {
      if (half == 0) return is_eager ? lay(early, middle) : early.extend_beam(middle);
      guess = guess_state(guided, cloud, middle, late_thread);
      if (guess && is_eager) lay_late();
    });
    if (guess && early.window().end == middle &&
        stands_for(*guess, early.last_components(), control)) {
      if (is_eager) return guides;
      lay(early, middle);
      lay_late();
      return guides;
    }
    guides.assign(rows, {});
  }
  lay(early, rows);
  return guides;
}

}  // namespace ipf
