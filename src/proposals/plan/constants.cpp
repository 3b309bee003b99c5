// The part of a plan that draws unknown constants, such as random effects.
//
// A constant's posterior is not centred on the best path's value. How much room the noises have
// around that path, the log determinant of their factors, changes with the constant, and over many
// rows that adds up to several sds. So each row's cost is tilted by its slope.
#include <algorithm>

#include "proposals/plan/lookahead_plan.h"

namespace ipf {

// By differences, over these distances in each state.
std::vector<Vector> LookaheadPlan::volume_slopes(const Vector& nudges) {
  const Model& model = problem_.model;
  const auto volumes = [&](const Vector& nudge) {
    Vector logs = Vector::Zero(static_cast<Eigen::Index>(rows_.size()));
    double* log = logs.data();
    for (const Guide& guide : convex_guides(rows_.size(), nudge)) {
      for (int step = log == logs.data() ? 1 : 0; step < guide.path.length(); ++step) {
        *log += guide.converged ? guide.feedback(step).lower.diagonal().array().log().sum() : kNaN;
      }
      ++log;
    }
    return logs;
  };
  const Vector base = volumes({});
  std::vector<Vector> slopes(rows_.size(), Vector::Zero(model.state_count));
  for (int i = 0; i < model.carried_count; ++i) {
    if (model.kinds[i] != StateKind::constant || !(nudges[i] > 0)) continue;
    const Vector slope =
        (volumes(nudges[i] * Vector::Unit(model.state_count, i)) - base) / nudges[i];
    for (std::size_t k = 0; k < rows_.size() && slope.allFinite(); ++k) slopes[k][i] = slope(k);
  }
  return slopes;
}

// The curvature that bounds a tilt's effect holds only nearby, so it is applied in stages.
void LookaheadPlan::centre_constants() {
  constexpr int kMostStages = 40;
  constexpr double kLongestStage = 2;  // in sds
  std::vector<Vector> tilts(rows_.size(), Vector::Zero(problem_.model.state_count));
  double share = 0;
  for (int stage = 0; stage < kMostStages && share < 1; ++stage) {
    for (RowPlan& plan : rows_) keep_distinct(plan);
    const Route& last = rows_.back().best();
    const Matrix root = solver_.conclude(last.guide.path, last.start).root;
    const std::vector<Vector> slopes = volume_slopes(1e-3 * root.rowwise().norm());
    Vector lacking = Vector::Zero(root.rows());
    for (std::size_t k = 0; k < tilts.size(); ++k) lacking += slopes[k] - tilts[k];
    share = std::min(1.0, kLongestStage / root.transpose().lazyProduct(lacking).norm());
    for (std::size_t k = 0; k < tilts.size(); ++k) tilts[k] += share * (slopes[k] - tilts[k]);
    join_up(tilts, 1);
  }
}

}  // namespace ipf
