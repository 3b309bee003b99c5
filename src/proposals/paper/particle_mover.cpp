#include "proposals/paper/particle_mover.h"

#include "sampling/algorithm_a.h"

namespace ipf {

std::unique_ptr<Map> make_path_map(const MapChoice& map, PathObjective& objective) {
  if (map.kind != MapKind::algorithm_a) return make_map(map.kind, objective, kForOneDraw);
  return std::make_unique<AlgorithmA>(objective, map.options, kForOneDraw);
}

ParticleMover::ParticleMover(const MapChoice& map, const Problem& problem, Workers& workers)
    : workers_(workers),
      objective_(problem, workers),
      map_(make_path_map(map, objective_)),
      quadratic_map_(make_map(map.kind == MapKind::trace ? MapKind::trace : MapKind::laplace,
                              objective_, kForOneDraw)),
      stepper_(problem, workers),
      state_(problem.model.state_count) {}

// False if the objective was there already, as it is for the copies that resampling makes.
bool ParticleMover::place(const Block& block, const int lane) {
  for (int i = 0; i < state_.size(); ++i) state_[i] = row(block.states, i)[lane];
  if (state_ == objective_.state()) return false;
  objective_.place(state_);
  return true;
}

// Returns log(density of the noises / density of the draw). A particle whose map cannot be used
// follows the dynamics alone, which is decided without a look at its reference draw.
double ParticleMover::solve(Map& map, const Verdict& verdict) {
  ++tally.solves;
  tally.violations += verdict.violated ? 1 : 0;
  tally.out_of_reach += verdict.out_of_reach ? 1 : 0;
  if (!verdict.usable) {
    tally.unsolved += verdict.violated ? 0 : 1;
    position_ = reference_;
    return 0;
  }
  const Draw draw = map.draw(reference_, position_);
  tally.iterations += draw.iterations;
  tally.unsolved += draw.solved ? 0 : 1;
  return -or_infinite(draw.log_density - log_normal_density(position_));
}

void ParticleMover::move(const Move& move, const CostToGo* cost_to_go) {
  objective_.aim(move.row, cost_to_go);
  Map& map = objective_.quadratic() ? *quadratic_map_ : *map_;
  const int size = objective_.size();
  noise_.reserve(size);
  reference_.resize(size);
  move.stream.normals(noise_.data(), size, move.block.lanes);
  Verdict verdict;
  for (int lane = 0; lane < move.block.lanes; ++lane) {
    if (move.block.log_weight[lane] == -kInf) continue;
    if (place(move.block, lane) || !verdict.complete) verdict = map.fit(move.stream);
    for (int j = 0; j < size; ++j) reference_[j] = noise_[j][lane];
    move.block.log_weight[lane] += solve(map, verdict);
    for (int j = 0; j < size; ++j) noise_[j][lane] = position_[j];
    workers_.poll();
  }
  take_steps(move);
}

// The data's density completes the weight, so a cost-to-go shapes the draw and nothing else.
void ParticleMover::take_steps(const Move& move) {
  const double* noise = noise_.data();
  const auto take_step = [&](const Step step, Runner& runner, const double* states, double* next) {
    runner.block(states, noise, next, move.block.lanes);
    noise = row(noise, objective_.problem().model.noise_count(step.kind));
  };
  stepper_.advance(move.row, move.block, std::cref(take_step), move.failures);
  stepper_.observe(move.row, move.block, move.failures);
}

}  // namespace ipf
