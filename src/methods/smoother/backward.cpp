#include "methods/smoother/backward.h"

#include <cmath>
#include <utility>

#include "base/normal.h"
#include "methods/smoother/shooter.h"

namespace ipf {
namespace {

// The map from xi to a bridge's free coordinates is p = mode + L^-T xi.
struct Redraw {
  Shot shot;
  // The path's noises, their coordinates in the directions, and those of the mode.
  Vector noise, present, mode;
  Matrix pin_slopes, lower;  // the pins' derivatives in p, and L
  double threshold = 0;      // that the proposal's log weight must pass
  bool is_done = false;
};

class BackwardSampler {
 public:
  BackwardSampler(const Problem& problem, std::vector<Generation>& rows, const Cloud& last,
                  Workers& workers)
      : rows_(rows),
        last_(last),
        workers_(workers),
        shooter_(problem, workers),
        locals_(workers.threads(), Linearisation(problem)),
        redraws_(last.size) {}

  // The test compares implicit weights, -F + |xi|^2 / 2, which are equal where F is quadratic.
  void move(const Bridge& bridge, Stream stream) {
    const int free = bridge.free_count();
    Shots shots;
    for (int path = 0; path < last_.size && free > 0; ++path) {
      if (!(last_.weights[path] > 0)) continue;
      shots.push_back(&redraws_[path].shot);
      shots.back()->read(bridge, rows_, path, path);
    }
    shooter_.differentiate(bridge, shots);
    for (Shot* shot : shots) {
      Redraw& own = redraws_[shot->path];
      shot->target = shot->end;
      own.threshold = shot->log_density + std::log(stream.uniform());
      own.noise = shot->noise;
      own.present = bridge.directions.lazyProduct(own.noise);
      own.mode.setZero(own.present.size());
    }
    find_modes(bridge, shots);
    keep_if(shots, [&](const Shot& shot) { return redraws_[shot.path].mode.allFinite(); });
    for (const Shot* shot : shots) {
      Redraw& own = redraws_[shot->path];
      const Vector offset = (own.present - own.mode).tail(free);
      for (int j = 0; j < free; ++j) {
        own.threshold +=
            std::pow(own.lower.col(j).tail(free - j).dot(offset.tail(free - j)), 2) / 2;
      }
      place_near_mode(bridge, own, offset);
    }
    shots = shooter_.shoot(bridge, std::move(shots));
    keep_if(shots,
            [&](const Shot& shot) { return same_root(shot.noise, redraws_[shot.path].noise); });
    Vector draw(free);
    for (const Shot* shot : shots) {
      Redraw& own = redraws_[shot->path];
      fill_normal(stream, draw);
      own.threshold -= draw.squaredNorm() / 2;
      solve_upper(const_view(own.lower), draw.data());
      place_near_mode(bridge, own, draw);
    }
    shots = shooter_.shoot(bridge, std::move(shots));
    shooter_.differentiate(bridge, shots);
    keep_if(shots,
            [&](const Shot& shot) { return shot.log_density > redraws_[shot.path].threshold; });
    shooter_.write(bridge, shots, rows_);
  }

 private:
  static void place(const Bridge& bridge, Redraw& own, const Vector& coordinates) {
    own.shot.noise = own.noise;
    for (int j = 0; j < coordinates.size(); ++j) {
      own.shot.noise += (coordinates[j] - own.present[j]) * bridge.directions.row(j).transpose();
    }
  }

  // With p this far from the mode, and the pins where they would keep the end to first order.
  static void place_near_mode(const Bridge& bridge, Redraw& own, const Vector& offset) {
    Vector coordinates = own.mode;
    coordinates.head(bridge.pin_count()) += own.pin_slopes.lazyProduct(offset);
    coordinates.tail(offset.size()) += offset;
    place(bridge, own, coordinates);
  }

  // Gauss-Newton on p and the pins together, for the cost (|p|^2 + |pins|^2) / 2 - log p(data). It
  // starts from 0, so the result owes nothing to the present position, and it need not converge for
  // the move to be exact.
  void find_modes(const Bridge& bridge, Shots shots) {
    constexpr int kMostIterations = 12;
    for (int iteration = 0; iteration < kMostIterations; ++iteration) {
      for (const Shot* shot : shots) place(bridge, redraws_[shot->path], redraws_[shot->path].mode);
      shooter_.differentiate(bridge, shots);
      workers_.for_each(static_cast<int>(shots.size()), 20, [&](const int k, const int thread) {
        improve_mode(bridge, locals_[thread], redraws_[shots[k]->path]);
      });
      keep_if(shots, [&](const Shot& shot) { return !redraws_[shot.path].is_done; });
    }
  }

  static void improve_mode(const Bridge& bridge, Linearisation& local, Redraw& own) {
    constexpr double kSmallDecrease = 0.01;
    const int pins = bridge.pin_count(), free = bridge.free_count();
    const Shot& shot = own.shot;
    own.mode.head(pins) += shot.pin_changes(bridge);
    own.pin_slopes = -shot.system.rightCols(free);
    Quadratic cost = Quadratic::zero(static_cast<int>(shot.middle.size()));
    local.add_observations(bridge.row(), shot.middle.data(), Curvature::gauss_newton, cost);
    own.lower = sandwich(cost.curvature, shot.middle_slopes);
    own.lower += own.pin_slopes.transpose().lazyProduct(own.pin_slopes);
    own.lower.diagonal().array() += 1;
    Vector step = shot.middle_slopes.transpose().lazyProduct(cost.slope) + own.mode.tail(free) +
                  own.pin_slopes.transpose().lazyProduct(own.mode.head(pins));
    if (!cholesky(view(own.lower))) step.fill(kNaN);
    solve_lower(const_view(own.lower), step.data());
    own.is_done = !(step.squaredNorm() >= kSmallDecrease);
    solve_upper(const_view(own.lower), step.data());
    step *= -std::min(1.0, 3 * std::sqrt(free) / step.norm());
    own.mode.tail(free) += step;
    own.mode.head(pins) += own.pin_slopes.lazyProduct(step);
  }

  std::vector<Generation>& rows_;
  const Cloud& last_;
  Workers& workers_;
  Shooter shooter_;
  std::vector<Linearisation> locals_;  // for each thread
  std::vector<Redraw> redraws_;        // for each path
};

}  // namespace

void sample_backward(const Problem& problem, std::vector<Generation>& rows, const Cloud& last,
                     const int depth, Workers& workers) {
  const auto count = static_cast<int>(rows.size());
  const std::vector<double> weights = last.weights.values();
  const auto typical = std::max_element(weights.begin(), weights.end()) - weights.begin();
  BridgePlanner planner(problem);
  BackwardSampler sampler(problem, rows, last, workers);
  std::vector<Bridge> bridges(count);
  for (int newest = 1; newest < count; ++newest) {
    bridges[newest - 1] =
        planner.redraw(newest - 1, rows[std::max(newest - 2, 0)].states.col(typical));
    const int oldest = std::max(newest - depth, 0);
    for (int row = newest - 1; row >= oldest; --row) {
      sampler.move(bridges[row], Stream(last.seed, Purpose::backward, row, newest));
    }
    if (newest >= depth) bridges[oldest] = {};
    workers.set_progress(static_cast<double>(newest) / count);
  }
}

}  // namespace ipf
