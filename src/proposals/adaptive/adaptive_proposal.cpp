#include "proposals/adaptive/adaptive_proposal.h"

#include <cmath>

#include "proposals/guided/skew_pilot.h"

namespace ipf {
namespace {

// The states' product with this is their first principal component, in units of each one's sd.
Vector main_direction(const Gaussian& cloud, const Control& control) {
  if (cloud.rank() == 0) return Vector::Unit(cloud.mean.size(), 0);
  const Eigen::ArrayXd sd = cloud.root.rowwise().norm();
  const Vector scale = (sd > 0).select(1 / sd, 0);
  const Matrix scaled = scale.asDiagonal() * cloud.root;
  Vector direction = scaled.col(0), loadings;
  for (int iteration = 0; iteration < control.guide_iterations && cloud.rank() > 1; ++iteration) {
    loadings = scaled.transpose().lazyProduct(direction);
    direction = scaled.lazyProduct(loadings.normalized().eval());
  }
  return scale.cwiseProduct(direction);
}

bool is_dear(const Problem& problem) {
  return problem.parameters.functions && problem.parameters.functions->has_dynamics();
}

}  // namespace

AdaptiveProposal::AdaptiveProposal(const Problem& problem, Workers& workers)
    : stand_ins_(is_dear(problem) ? std::make_unique<StandIns>(problem, workers) : nullptr),
      first_step_(stand_ins_ ? std::make_unique<FirstStep>(problem) : nullptr),
      problem_(first_step_ ? first_step_->problem() : problem),
      steppers_(workers.threads(), GuidedStepper(problem_, workers)),
      plan_(stand_ins_ ? stand_ins_->problem() : problem, workers, stand_ins_.get()),
      defensive_(problem.control, steppers_, workers),
      foresight_(problem_, steppers_, workers) {}

// Nothing is carried from one `end` to the next, so a filter can be resumed from its clouds alone.
// False if the plan was kept.
bool AdaptiveProposal::plan(const Cloud& cloud, const int end) {
  const int row = cloud.next_row;
  const Control& control = problem_.control;
  const Window covered = plan_.window();
  const int spare =
      plan_.is_full() ? static_cast<int>(control.replanned_share * covered.size()) : 0;
  if (std::exchange(planned_end_, end) == end && row >= covered.first && row < covered.end - spare)
    return false;
  if (stand_ins_) stand_ins_->reset(cloud.size);
  plan_.build(cloud, end);
  if (stand_ins_ && stand_ins_->is_surprised()) {
    // Paths far from the members may matter. If all is linear even there, the model is only poor.
    stand_ins_->reset(cloud.size, 2 * control.cloud_radius);
    plan_.build(cloud, end);
    const Derivatives& structure = problem_.derivatives();
    if (stand_ins_->are_exact() && structure.linear_observations &&
        structure.steps[kTimeStep].additive_noise()) {
      plan_.build(cloud, end, Thoroughness::local);
    }
  }
  skew_ = {};
  return true;
}

// It repays its pilots only where single guides serve nearly throughout: all the rows together have
// less than one's full defence.
void AdaptiveProposal::correct_skew(const Seed seed) {
  if (!can_skew(problem_)) return;
  const Window rows = plan_.window();
  std::vector<const Guide*> guides;
  double defence = 0;
  for (int row = rows.first; row < rows.end; ++row) {
    defence += plan_[row].defensive_level;
    if (plan_[row].is_unguided() || defence >= 1) return;
    guides.push_back(&plan_[row].best().guide);
  }
  Stream stream(seed, Purpose::probe, rows.first, 1);
  skew_ = fit_skew(problem_, guides, plan_[rows.first].best().opening(), steppers_[0], stream);
}

// The beam needs no later row, so it is kept for as long as the anchor is the same.
bool AdaptiveProposal::is_surprised(const Cloud& anchor, const int row) {
  const std::pair<int, double> key{anchor.next_row, anchor.log_likelihood};
  if (key != scouted_from_ || row < scouted_to_) {
    scouted_from_ = key;
    scouted_to_ = anchor.next_row;
    scouted_ = plan_.first_components(anchor);
  }
  for (; scouted_to_ <= row && !scouted_.empty(); ++scouted_to_) {
    if (stand_ins_) stand_ins_->reset(anchor.size);
    scouted_ = plan_.next_components(std::move(scouted_), scouted_to_, anchor.seed);
  }
  const Control& control = (stand_ins_ ? stand_ins_->problem() : problem_).control;
  return !scouted_.empty() && scouted_.front().surprise > control.notable_surprise;
}

// A fixed start says nothing either way, so its row goes by the next one's.
int AdaptiveProposal::settled(const Cloud& cloud, const int end) {
  const Control& control = problem_.control;
  plan(cloud, end);
  // Each row of lag costs every particle a call of the user's own code, so it must say ever more.
  const auto negligible = [&](const int first) {
    double lag = 0;
    for (int row = first; stand_ins_ && row < end; ++row) lag += problem_.schedule.observed(row);
    const double dear = stand_ins_ ? control.dear_lag * stand_ins_->thrift() * lag * lag : 0;
    return control.settled_information * std::max(std::sqrt(cloud.state_count), dear);
  };
  const Window covered = plan_.window();
  if (plan_[covered.first].is_unguided() || covered.end < end) return covered.end;
  const std::vector<double> information = plan_.last_row_information();
  int row = covered.first;
  for (; row < end; ++row) {
    const int judged = plan_[row].best().start.rank() == 0 ? row + 1 : row;
    if (judged == end || information[judged - covered.first] > negligible(row)) break;
  }
  return row;
}

Preparation AdaptiveProposal::prepare(const Cloud& cloud, const int end) {
  const int row = cloud.next_row;
  if (first_step_) first_step_->begin_turn();
  stage_ = nullptr;
  single_.guides.clear();
  single_.tries = 1;
  single_.spreading = {};
  single_.skew = nullptr;
  const bool has_data = problem_.schedule.observed({row, end});
  foresees_ = has_data && foresight_.applies(row);
  if (foresees_) foresight_.prepare(cloud, end);
  if (foresees_ || !has_data) return {foresees_};
  // A plan that settled() has made serves only one report.
  if (plan(cloud, end)) correct_skew(cloud.seed);
  stage_ = &plan_[row];
  const bool unguided = stage_->is_unguided();
  if (!unguided && !is_defensive()) {
    single_.guides.push_back(&stage_->best().guide);
    single_.spreading.antithetic = true;
    if (skew_.covers(row)) single_.skew = &skew_;
    return {row > 0};
  }
  const Spreading spreading = spread_evenly(cloud);
  if (unguided) {
    single_.tries = stage_->bootstrap_tries;
    single_.spreading = spreading;
  } else {
    defensive_.prepare(cloud, *stage_, guided_cost(row, 1),
                       problem_.schedule.length(row) >= problem_.control.long_gap);
    defensive_.spread(spreading);
  }
  const bool ordered = (spreading.lattice || spreading.leg_direction) && row > 0;
  return {mixture().size() > 0 && row > 0, 0, ordered ? direction_.data() : nullptr};
}

// Mixtures and bootstrap draws leave uneven weights, which quasi-random ones integrate far better.
// One guide leaves so little that antithetic pairs do as well, for less.
Spreading AdaptiveProposal::spread_evenly(const Cloud& cloud) {
  const int row = cloud.next_row, dimensions = problem_.unknowns(row);
  const bool whole = dimensions <= Lattice::kMostDimensions;
  const bool in_legs = problem_.model.carried_count <= problem_.control.most_ranked_states &&
                       problem_.model.noise_count(kTimeStep) <= Lattice::kMostDimensions;
  if (dimensions == 0 || !(whole || in_legs)) return {};
  direction_ = main_direction(pool(stage_->starts), problem_.control);
  if (!whole) return {nullptr, direction_.data()};
  Stream stream(cloud.seed, Purpose::lattice, row);
  return {&lattice_.emplace(dimensions, stream)};
}

void AdaptiveProposal::predict(const Cloud& cloud, const int block, double* out, const int thread) {
  if (foresees_) return foresight_.predict(block, out, cloud.lanes(block));
  if (is_defensive()) return defensive_.predict(block, out, cloud.lanes(block));
  steppers_[thread].extrapolate(stage_->best().guide, cloud.next_row, cloud.rows(block), out,
                                cloud.lanes(block));
}

void AdaptiveProposal::move(const Move& move) {
  if (foresees_) return foresight_.move(move);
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
  const std::size_t modes = stage_ == nullptr ? 0 : stage_->ways.size();
  return {{"modes", static_cast<double>(modes)},
          {"defensive", used.size() == 0 ? 1 : used.defensive_share},
          {"tries", static_cast<double>(used.tries)}};
}

}  // namespace ipf
