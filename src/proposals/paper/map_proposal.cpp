#include "proposals/paper/map_proposal.h"

namespace ipf {

MapProposal::MapProposal(const MapChoice& map, const Problem& problem, Workers& workers)
    : map_(map),
      problem_(problem),
      workers_(workers),
      solver_(problem_, [&workers] { workers.poll(); }),
      sweep_(problem_),
      steppers_(workers.threads(), GuidedStepper(problem_, workers)),
      one_steps_(workers.threads(), OneStep(problem_, workers)),
      one_particle_(Vector::Zero(problem.model.state_count)) {}

// The default's plan stands for the data after the next row. Its curvature is Gauss-Newton's, so
// that it can never make a particle's F unbounded below.
bool MapProposal::look_ahead(const Cloud& cloud, const int end) {
  if (!lookahead_) lookahead_.emplace(problem_, workers_);
  lookahead_->build(cloud, end, Thoroughness::local);
  ahead_ = lookahead_->convex_guides(lookahead_->window().size());
  return ahead_.front().converged;
}

// Where every particle's F is quadratic with one Hessian, nothing needs solving for each. All the
// maps but the trace map then coincide, and with one unknown so does that.
MapProposal::Plan MapProposal::choose_plan(const Cloud& cloud) {
  const int row = cloud.next_row;
  const bool observed = problem_.schedule.observed(row);
  if (unknowns_ == 0 || !(observed || cost_to_go_)) return Plan::steer;
  if (!quadratic_in_noise(problem_, row, true)) return Plan::one_by_one;
  int particle = 0;
  while (particle + 1 < cloud.size && !(cloud.weights[particle] > 0)) ++particle;
  for (int i = 0; i < cloud.state_count; ++i) one_particle_.mean[i] = cloud.at(particle, i);
  if (map_.kind == MapKind::trace && unknowns_ > 1) {
    return fit_shared_trace(cloud) ? Plan::shared_trace : Plan::one_by_one;
  }
  if (!fit_closed_form(row)) return Plan::one_by_one;
  return row > 0 && problem_.schedule.length(row) == 1 && !cost_to_go_ ? Plan::one_step
                                                                       : Plan::steer;
}

bool MapProposal::fit_shared_trace(const Cloud& cloud) {
  if (!shared_trace_) shared_trace_ = std::make_unique<SharedTrace>(problem_, workers_);
  const Verdict verdict = shared_trace_->fit(cloud.next_row, cost_to_go_, one_particle_.mean);
  if (verdict.violated) shared_violations_ = cloud.size;
  return verdict.usable;
}

// A guide about any path is exact for a quadratic.
bool MapProposal::fit_closed_form(const int row) {
  closed_form_.path.shape(problem_, {row, row + 1});
  closed_form_.path.cost_to_go = cost_to_go_;
  solver_.evaluate(closed_form_.path, one_particle_);
  const bool built = closed_form_.path.cost < kInf &&
                     sweep_.build(closed_form_, one_particle_, Curvature::gauss_newton);
  if (built) mixture_.guides.push_back(&closed_form_);
  return built;
}

Preparation MapProposal::prepare(const Cloud& cloud, const int end) {
  constexpr double kCaution = 0.1;
  const int row = cloud.next_row;
  // A cloud that was drawn with this window's data in view has uneven weights by design, so it
  // needs a prediction at the window's last data too.
  const bool tilted = awaited_.first == row && awaited_.end == end;
  const bool data_ahead = end > row + 1 && problem_.schedule.observed({row + 1, end});
  const bool looking = (data_ahead || tilted) && look_ahead(cloud, end);
  cost_to_go_ = looking && data_ahead ? ahead_.front().path.cost_to_go : nullptr;
  awaited_ = cost_to_go_ ? Window{row + 1, end} : Window{};
  unknowns_ = problem_.unknowns(row);
  mixture_.guides.clear();
  shared_violations_ = 0;
  plan_ = choose_plan(cloud);
  while (plan_ == Plan::one_by_one && movers_.size() < steppers_.size()) {
    movers_.push_back(std::make_unique<ParticleMover>(map_, problem_, workers_));
  }
  for (const auto& mover : movers_) mover->tally = {};
  const bool exact =
      problem_.derivatives().linear_dynamics && problem_.derivatives().linear_observations;
  return {looking && row > 0, exact ? 0 : kCaution};
}

void MapProposal::predict(const Cloud& cloud, const int block, double* out, const int thread) {
  steppers_[thread].extrapolate(ahead_.front(), cloud.next_row, cloud.rows(block), out,
                                cloud.lanes(block));
}

void MapProposal::move(const Move& move) {
  if (plan_ == Plan::one_by_one) return movers_[move.thread]->move(move, cost_to_go_);
  if (plan_ == Plan::one_step) return one_steps_[move.thread].move(move, closed_form_);
  if (plan_ == Plan::shared_trace) return shared_trace_->move(move);
  steppers_[move.thread].move(move, mixture_, nullptr);
}

// A solve takes some tens of sweeps, each of them cubic in the states, for every lane.
double MapProposal::cost(const int row) const {
  const double stepping = stepping_cost(problem_, row);
  const double states = problem_.model.state_count;
  if (plan_ != Plan::one_by_one) return stepping + unknowns_ * (6 + states);
  const double jacobian = map_.kind == MapKind::algorithm_a ? 10 * std::pow(states, 4) : 0;
  return 300 * stepping +
         problem_.schedule.length(row) * (30 * states * states * states + jacobian);
}

std::vector<Note> MapProposal::notes() const {
  const auto total = [&](const double Tally::*count) {
    double sum = 0;
    for (const auto& mover : movers_) sum += mover->tally.*count;
    return sum;
  };
  return {{"iterations", total(&Tally::iterations) / std::max(total(&Tally::solves), 1.0)},
          {"unsolved", total(&Tally::unsolved), true},
          {"violations", total(&Tally::violations) + shared_violations_, true},
          {"out_of_reach", total(&Tally::out_of_reach), true}};
}

}  // namespace ipf
