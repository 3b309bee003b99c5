#include "proposals/learned/learned_proposal.h"

namespace ipf {

LearnedProposal::LearnedProposal(const Problem& problem, Workers& workers, LearnedPlan* shared)
    : problem_(problem),
      learner_(problem, workers),
      workers_(workers.threads(), {{problem, workers}, Features(problem.model), {}}),
      plan_(shared ? *shared : own_),
      plain_(2) {
  row_ = plain_.data();
}

int LearnedProposal::settled(const Cloud& cloud, const int end) {
  int row = end;
  for (int kept = 0; row > cloud.next_row && kept < problem_.control.short_lag;)
    kept += problem_.schedule.observed(--row);
  return row;
}

Preparation LearnedProposal::prepare(const Cloud& cloud, const int end) {
  const int row = cloud.next_row;
  row_ = plain_.data();
  if (problem_.schedule.observed({row, end})) {
    const int place = row - plan_.window.first;
    const bool is_covered = place >= 0 && place + 1 < static_cast<int>(plan_.rows.size());
    if (end != plan_.window.end || !is_covered) plan_ = {learner_.learn(cloud, end), {row, end}};
    row_ = &plan_.rows[row - plan_.window.first];
  }
  tries_ = tries_for(row_->variance, problem_.control);
  const int dimensions = problem_.unknowns(row) + 1;
  lattice_.reset();
  if (tries_ == 1 && row_->direction.size() > 0 && dimensions <= Lattice::kMostDimensions) {
    Stream stream(cloud.seed, Purpose::lattice, row);
    lattice_.emplace(dimensions, stream);
  }
  return {!row_->look_ahead.is_flat(), problem_.control.defensive_share,
          lattice_ && row > 0 && problem_.model.carried_count <= problem_.control.most_ranked_states
              ? row_->direction.data()
              : nullptr};
}

// A quadratic falls off faster than the truth, which tempering makes up for.
void LearnedProposal::predict(const Cloud& cloud, const int block, double* out, const int thread) {
  const int lanes = padded(cloud.lanes(block));
  row_->look_ahead.log_values(workers_[thread].features, cloud.rows(block), out, lanes);
  scale_row(out, out, 1 - problem_.control.defensive_share, lanes);
}

// Tries are kept by their weights times the look-ahead, which is then taken out again.
void LearnedProposal::move(const Move& move) {
  Worker& worker = workers_[move.thread];
  if (tries_ == 1)
    return worker.stepper.move(move, row_->mixture, nullptr, lattice_ ? &*lattice_ : nullptr);
  const auto add_look_ahead = [&](const Block& block, const double sign) {
    Lanes ahead;
    row_[1].look_ahead.log_values(worker.features, block.states, ahead.data(), padded(block.lanes));
    add_row(block.log_weight, sign, ahead.data(), padded(block.lanes));
  };
  worker.tries.run(move, tries_, problem_.model.state_count, 0, [&](const Move& one) {
    worker.stepper.move(one, row_->mixture, nullptr);
    add_look_ahead(one.block, 1);
  });
  add_look_ahead(move.block, -1);
}

double LearnedProposal::cost(const int row) const {
  return 2 * tries_ * stepping_cost(problem_, row);
}

std::vector<Note> LearnedProposal::notes() const {
  const RowMixture& mixture = row_->mixture;
  return {{"modes", static_cast<double>(mixture.kicks.size() + (mixture.guided_share > 0))},
          {"defensive", 1 - mixture.guided_share - mixture.kicked_share()},
          {"tries", static_cast<double>(tries_)}};
}

}  // namespace ipf
