#include "proposals/adaptive/adaptive_proposal.h"

#include <cmath>

#include "proposals/guided/cloud_moments.h"

namespace ipf {
namespace {

// Whether a cloud has left the Gaussian that a guide was planned for.
bool has_strayed(const Gaussian& cloud, const Gaussian& planned, const Control& control) {
  const Eigen::ArrayXd variance = planned.root.rowwise().squaredNorm();
  const Eigen::ArrayXd square =
      cloud.root.rowwise().squaredNorm().array() + (cloud.mean - planned.mean).array().square();
  return (square > control.strayed_variance * variance + 1e-16 * planned.mean.array().square())
      .any();
}

// The states' product with this is their first principal component, in units of each one's sd.
Vector main_direction(const Gaussian& cloud, const Control& control) {
  if (cloud.rank() == 0) return Vector::Unit(cloud.mean.size(), 0);
  const Eigen::ArrayXd sd = cloud.root.rowwise().norm();
  const Vector scale = (sd > 0).select(1 / sd, 0);
  const Matrix scaled = scale.asDiagonal() * cloud.root;
  Vector direction = scaled.col(0), loadings;
  for (int iteration = 0; iteration < control.direction_iterations && cloud.rank() > 1;
       ++iteration) {
    loadings = scaled.transpose().lazyProduct(direction);
    direction = scaled.lazyProduct(loadings.normalized().eval());
  }
  return scale.cwiseProduct(direction);
}

}  // namespace

AdaptiveProposal::AdaptiveProposal(const Problem& problem, Workers& workers)
    : problem_(problem),
      steppers_(workers.threads(), GuidedStepper(problem_, workers)),
      plan_(problem_, workers),
      defensive_(problem.control, steppers_, workers) {}

// Nothing is carried from one `end` to the next, so a filter can be resumed from its clouds alone.
// After a plan had to be abandoned the next is shorter, which keeps the total work linear.
void AdaptiveProposal::plan(const Cloud& cloud, const int end) {
  const int row = cloud.next_row;
  const Window covered = plan_.window();
  if (end != planned_end_ || row < covered.first) {
    planned_end_ = end;
    horizon_ = end;
  } else if (row < covered.end) {
    const bool cut_short = covered.end < end && !plan_.forked();
    const bool running_out =
        cut_short && covered.end - row <= problem_.control.replanned_share * covered.size();
    const bool defensive = row > covered.first && plan_[row].defensive_level > 0;
    if (!running_out && !(defensive && has_strayed(fit_gaussian(cloud, problem_.control),
                                                   plan_[row].start, problem_.control)))
      return;
    horizon_ = std::max(problem_.control.shortest_horizon, 2 * (row - covered.first));
  }
  int last = row + std::min(horizon_, end - row);
  while (last < end && !problem_.schedule.observed(last - 1)) ++last;
  plan_.build({row, last}, fit_gaussian(cloud, problem_.control), cloud.seed);
}

// A fixed start says nothing either way, so its row goes by the next one's.
int AdaptiveProposal::settled(const Cloud& cloud, const int end) {
  const double negligible = problem_.control.settled_information * std::sqrt(cloud.state_count);
  plan(cloud, end);
  const Window covered = plan_.window();
  // Guides see only one row past a fork, and none past a row that has no guides.
  const Modes& first = plan_[covered.first].near;
  if (first.guides.empty()) return covered.end;
  if (!first.has_one_way(problem_.control)) return end - 1;
  if (covered.end < end) return covered.end;
  const std::vector<double> information = plan_.last_row_information();
  int row = covered.first;
  for (; row < end; ++row) {
    const int judged = plan_[row].start.rank() == 0 ? row + 1 : row;
    if (judged == end || information[judged - covered.first] > negligible) break;
  }
  return row;
}

Preparation AdaptiveProposal::prepare(const Cloud& cloud, const int end) {
  const int row = cloud.next_row;
  stage_ = nullptr;
  single_.guides.clear();
  single_.tries = 1;
  single_.spreading = {};
  if (!problem_.schedule.observed({row, end})) return {};
  plan(cloud, end);
  stage_ = &plan_[row];
  const bool blind = stage_->near.guides.empty();
  if (!blind && !is_defensive()) {
    single_.guides.push_back(&stage_->best());
    single_.spreading.antithetic = true;
    return {row > 0};
  }
  const Spreading spreading = spread_evenly(cloud);
  if (blind) {
    single_.tries = stage_->near.blind_tries;
    single_.spreading = spreading;
  } else {
    defensive_.prepare(cloud, *stage_, guided_cost(row, 1));
    defensive_.spread(spreading);
  }
  const bool ordered = (spreading.lattice || spreading.leg_direction) && stage_->start.rank() > 0;
  return {!blind && row > 0, 0, ordered ? direction_.data() : nullptr};
}

// Mixtures and blind draws leave uneven weights, which even draws integrate far better. One guide
// leaves so little that antithetic pairs do as well, for less.
Spreading AdaptiveProposal::spread_evenly(const Cloud& cloud) {
  const int row = cloud.next_row, dimensions = problem_.unknowns(row);
  const bool whole = dimensions <= Lattice::kMostDimensions;
  const bool in_legs = cloud.state_count <= problem_.control.most_ranked_states &&
                       problem_.model.noise_count(kTimeStep) <= Lattice::kMostDimensions;
  if (dimensions == 0 || !(whole || in_legs)) return {};
  direction_ = main_direction(stage_->start, problem_.control);
  if (!whole) return {nullptr, direction_.data()};
  Stream stream(cloud.seed, Purpose::lattice, row);
  return {&lattice_.emplace(dimensions, stream)};
}

void AdaptiveProposal::predict(const Cloud& cloud, const int block, double* out, const int thread) {
  if (is_defensive()) return defensive_.predict(block, out, cloud.lanes(block));
  steppers_[thread].extrapolate(stage_->best(), cloud.next_row, cloud.rows(block), out,
                                cloud.lanes(block));
}

void AdaptiveProposal::move(const Move& move) {
  if (is_defensive()) return defensive_.move(move);
  steppers_[move.thread].move(move, single_, nullptr);
}

double AdaptiveProposal::guided_cost(const int row, const int guides) const {
  const double noises = problem_.model.most_noises;
  const double feedback = noises * (6 + (problem_.model.state_count + noises / 2) / 2);
  return stepping_cost(problem_, row) + guides * feedback * problem_.schedule.length(row);
}

double AdaptiveProposal::cost(const int row) const {
  return mixture().tries * guided_cost(row, mixture().size());
}

std::vector<Note> AdaptiveProposal::notes() const {
  const Mixture& used = mixture();
  const std::size_t modes = stage_ == nullptr ? 0 : stage_->near.guides.size();
  return {{"modes", static_cast<double>(modes)},
          {"defensive", used.size() == 0 ? 1 : used.defensive_share},
          {"tries", static_cast<double>(used.tries)}};
}

}  // namespace ipf
