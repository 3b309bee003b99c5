#include "filter/implicit.h"

#include "filter/summary.h"

namespace ipf {

ImplicitProposal::ImplicitProposal(const Model& model, const Timeline& timeline, Workers& workers)
    : derivatives_(model),
      problem_{model, derivatives_, timeline},
      solver_(problem_, [&workers] { workers.poll(); }),
      steerings_(workers.threads(), Steering(problem_, workers)) {}

Prediction ImplicitProposal::prepare(const Cloud& cloud, int) {
  constexpr double kTolerance = 1e-6, kDefensiveShare = 0.1;
  const int row = cloud.next_row;
  mixture_ = {};
  if (!problem_.timeline.observed(row)) return {};
  const Gaussian start = fit_gaussian(cloud);
  guide_.path.shape(problem_, {row, row + 1});
  guide_.path.z.setZero(start.rank());
  solver_.evaluate(guide_.path, start);
  if (!solver_.minimise(guide_, start, kTolerance)) return {};
  const bool one_step = row > 0 && problem_.timeline.length(row) == 1;
  const bool exact = derivatives_.linear_observations && (row > 0 || derivatives_.linear_initial) &&
                     (derivatives_.linear_dynamics || (one_step && derivatives_.additive_noise));
  mixture_.guides = {&guide_};
  mixture_.defensive_share = exact ? 0 : kDefensiveShare;
  return {start.rank() > 0, mixture_.defensive_share};
}

void ImplicitProposal::predict(const Cloud& cloud, const int block, double* out, const int thread) {
  steerings_[thread].extrapolate(guide_, cloud.next_row, cloud.rows(block), out,
                                 cloud.lanes(block));
}

void ImplicitProposal::move(const Move& move) {
  steerings_[move.thread].move(move, mixture_, nullptr);
}

double ImplicitProposal::cost(const int row) const {
  const double noises = problem_.model.most_noises;
  const double feedback = noises * (6 + (problem_.model.state_count + noises / 2) / 2);
  return stepping_cost(problem_.model, problem_.timeline, row) +
         mixture_.size() * feedback * problem_.timeline.length(row);
}

}  // namespace ipf
