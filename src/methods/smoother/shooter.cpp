#include "methods/smoother/shooter.h"

#include <utility>

#include "base/lu.h"

namespace ipf {
namespace {

// In sds of the noise. Curvature then changes a derivative by under a thousandth.
constexpr double kNoiseIncrement = 1e-3;

auto lane_of(const LaneMatrix& rows, const int lane) {
  using Lane = Eigen::Map<const Vector, 0, Eigen::InnerStride<kBlockSize>>;
  return Lane(rows.data() + lane, static_cast<Eigen::Index>(rows.count()));
}

// Calls visit(the part of a path's noises in one row, the same part of the shot's).
template <class Rows, class Visit>
void for_each_part(const Bridge& bridge, Rows& rows, Shot& shot, const Visit& visit) {
  for (Eigen::Index row = bridge.row(), done = 0, count = 0; done < shot.noise.size();
       ++row, done += count) {
    count = std::min(rows[row].noise.rows(), shot.noise.size() - done);
    visit(rows[row].noise.col(shot.path).head(count), shot.noise.segment(done, count));
  }
}

}  // namespace

void Shot::read(const Bridge& bridge, const std::vector<Generation>& rows, const int number,
                const int parent) {
  path = number;
  start = rows[std::max(bridge.row() - 1, 0)].states.col(parent).data();  // row 0 reads none
  noise.resize(bridge.directions.cols());
  for_each_part(bridge, rows, *this, [](const auto stored, auto own) { own = stored; });
}

void Shot::aim(const Shot& other, const double* from, const Vector& to) {
  path = other.path;
  start = from;
  noise = other.noise;
  target = to;
}

Vector Shot::pin_changes(const Bridge& bridge) const {
  Vector changes = Vector::Zero(bridge.pin_count());
  for (int j = 0; j < changes.size(); ++j) {
    changes += inverse().col(j) * (target[bridge.pinned[j]] - end[bridge.pinned[j]]);
  }
  return changes;
}

Shooter::Shooter(const Problem& problem, Workers& workers) : problem_(problem), workers_(workers) {
  const LaneMatrix states(problem.model.state_count);
  batches_.reserve(workers.threads());
  for (int thread = 0; thread < workers.threads(); ++thread) {
    batches_.push_back({Stepper(problem, workers), states, states, states,
                        LaneMatrix(problem.model.most_noises), LaneMatrix(1)});
  }
}

// Calls body(batch) with the shots' starts and noises in its lanes.
template <class Body>
void Shooter::for_each_batch(const Bridge& bridge, const Shots& shots, const Body& body) {
  const auto size = static_cast<int>(shots.size());
  const double cost = 100 * static_cast<double>(bridge.directions.cols());
  workers_.for_each(padded(size, kBlockSize) / kBlockSize, cost,
                    [&](const int i, const int thread) {
                      Batch& batch = batches_[thread];
                      const int first = i * kBlockSize, count = std::min(kBlockSize, size - first);
                      batch.shots.assign(shots.begin() + first, shots.begin() + first + count);
                      batch.noise.reserve(bridge.directions.cols());
                      for (int lane = 0; lane < padded(count); ++lane) {
                        const Shot& shot = *batch.shots[std::min(lane, count - 1)];
                        for (int k = 0; k < problem_.model.state_count; ++k)
                          batch.starts[k][lane] = shot.start[k];
                        for (int j = 0; j < shot.noise.size(); ++j)
                          batch.noise[j][lane] = shot.noise[j];
                      }
                      body(batch);
                    });
}

// With the noises moved a little in a `direction`, unless that is negative. Whenever `current` has
// the states at a row, it calls visit(the last step, how many have been taken).
template <class Visit>
void Shooter::follow(const Bridge& bridge, Batch& batch, const int direction,
                     const Visit& visit) const {
  const auto lanes = static_cast<int>(batch.shots.size());
  batch.current = batch.starts;
  int taken = 0;
  for (const Step step : bridge.steps) {
    const int first = taken++ * problem_.model.most_noises;
    for (int j = 0; j < problem_.model.noise_count(step.kind); ++j) {
      const double along = direction < 0 ? 0 : bridge.directions(direction, first + j);
      shift_row(batch.moved[j], batch.noise[first + j], kNoiseIncrement * along, padded(lanes));
    }
    batch.stepper.runner_for(step).block(batch.current.data(), batch.moved.data(),
                                         batch.next.data(), lanes);
    std::swap(batch.current, batch.next);
    if (step.place + 1 == problem_.schedule.length(step.row)) visit(step, taken);
    workers_.poll();
  }
}

// The data at the end are the same for any bridge, unless it lands on them.
void Shooter::trace(const Bridge& bridge, Batch& batch, const bool weighs) const {
  const auto lanes = static_cast<int>(batch.shots.size());
  fill_row(batch.log_density[0], 0, padded(lanes));
  follow(bridge, batch, -1, [&](const Step step, const int taken) {
    for (int k = 0; k < lanes && taken == bridge.free_steps; ++k)
      batch.shots[k]->middle = lane_of(batch.current, k);
    const bool is_last = taken == static_cast<int>(bridge.steps.size());
    if (!weighs || (is_last && step.kind != kLandingStep)) return;
    Failures ignored{1};  // only the first failure is explained
    batch.stepper.observe(step.row, {batch.current.data(), batch.log_density[0], 0, lanes},
                          ignored);
  });
  for (int k = 0; k < lanes; ++k) batch.shots[k]->end = lane_of(batch.current, k);
}

void Shooter::differentiate(const Bridge& bridge, const Shots& shots) {
  const int pins = bridge.pin_count(), free = bridge.free_count();
  for_each_batch(bridge, shots, [&](Batch& batch) {
    const auto lanes = static_cast<int>(batch.shots.size());
    trace(bridge, batch, true);
    for (Shot* shot : batch.shots) {
      shot->system.resize(pins, 2 * pins + free);
      shot->system.middleCols(pins, pins).setIdentity();
      shot->middle_slopes.resize(shot->end.size(), free);
    }
    for (int d = 0; d < pins + free; ++d) {
      follow(bridge, batch, d, [&](Step, const int taken) {
        for (int k = 0; k < lanes && d >= pins && taken == bridge.free_steps; ++k) {
          Shot& shot = *batch.shots[k];
          shot.middle_slopes.col(d - pins) =
              (lane_of(batch.current, k) - shot.middle) / kNoiseIncrement;
        }
      });
      for (int k = 0; k < lanes; ++k) {
        Shot& shot = *batch.shots[k];
        double* slope = shot.system.col(d < pins ? d : pins + d).data();
        for (const int i : bridge.pinned)
          *slope++ = (batch.current[i][k] - shot.end[i]) / kNoiseIncrement;
      }
    }
    for (int k = 0; k < lanes; ++k) {
      Shot& shot = *batch.shots[k];
      const Determinant determinant = eliminate(view(shot.system));
      if (determinant.sign == 0) shot.system.fill(kNaN);
      shot.log_det = determinant.sign == 0 ? kNaN : determinant.log_size;
      shot.log_density = batch.log_density[0][k] - shot.noise.squaredNorm() / 2 - shot.log_det;
    }
  });
}

// A shot keeps its Jacobian while that serves, so its result owes nothing to the others.
Shots Shooter::shoot(const Bridge& bridge, Shots shots) {
  constexpr int kMostJacobians = 10;
  constexpr double kGoodShrinkage = 0.1;  // of the miss, at which an old Jacobian still serves
  Shots reached, stale;
  for (Shot* shot : shots) shot->last_miss = shot->jacobians = 0;
  for (; !shots.empty(); stale.clear()) {
    for_each_batch(bridge, shots, [&](Batch& batch) { trace(bridge, batch, false); });
    keep_if(shots, [&](Shot& shot) {
      const auto target = shot.target.head(bridge.sds.size()).array();
      const auto miss = (shot.end.head(target.size()).array() - target).abs();
      if ((miss <= 1e-7 * bridge.sds.array() + 1e-13 * target.abs()).all()) {
        reached.push_back(&shot);
        return false;
      }
      if (miss.sum() < kGoodShrinkage * std::exchange(shot.last_miss, miss.sum())) return true;
      if (++shot.jacobians < kMostJacobians) stale.push_back(&shot);
      return shot.jacobians < kMostJacobians;
    });
    differentiate(bridge, stale);
    keep_if(shots, [&](Shot& shot) {
      const Vector changes = shot.pin_changes(bridge);
      for (int j = 0; j < changes.size(); ++j)
        shot.noise += changes[j] * bridge.directions.row(j).transpose();
      const double size = changes.squaredNorm();
      return size < kInf && size >= 1e-20;  // or else the pins cannot close the rest of the gap
    });
  }
  return reached;
}

void Shooter::write(const Bridge& bridge, const Shots& shots, std::vector<Generation>& rows) {
  for (Shot* shot : shots) {
    for_each_part(bridge, rows, *shot, [](auto stored, const auto own) { stored = own; });
  }
  if (bridge.steps.back().row == bridge.row()) return;
  for_each_batch(bridge, shots, [&](Batch& batch) {
    follow(bridge, batch, -1, [&](const Step step, int) {
      if (step.row == bridge.steps.back().row) return;
      int lane = 0;
      for (const Shot* shot : batch.shots) {
        rows[step.row].states.col(shot->path) = lane_of(batch.current, lane++);
        rows[step.row].identity[shot->path] = Generation::kRedrawn;
      }
    });
  });
}

}  // namespace ipf
