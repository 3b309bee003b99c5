#include "proposals/sparse/sparse_proposal.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace ipf {
namespace {

// Enough to compare two variances that come from the same random numbers.
constexpr int kPilotSize = 2 * kLaneGroup;

double pilot_variance(const double* values) {
  const ConstVectorView all(values, kPilotSize);
  const double variance = (all.array() - all.mean()).square().mean();
  return std::isnan(variance) ? kInf : variance;
}

// Without the weights: particles that were drawn with later data in view already lie where those
// data want them.
Vector plain_mean(const Cloud& cloud) {
  Vector sum = Vector::Zero(cloud.state_count);
  int count = 0;
  for (int n = 0; n < cloud.size; ++n) {
    if (cloud.log_weight.data()[n] == -kInf) continue;
    for (int i = 0; i < cloud.state_count; ++i) sum[i] += cloud.at(n, i);
    ++count;
  }
  return sum / count;
}

}  // namespace

SparseProposal::SparseProposal(const Problem& problem, Pattern links, Workers& workers)
    : problem_(problem),
      workers_(workers),
      links_(std::move(links)),
      solver_(problem, workers),
      steppers_(workers.threads(), SparseStepper(problem, workers)) {}

// As many of the rows as a plan has memory for.
Window SparseProposal::affordable(const Neighbourhood& shape, const Window rows) const {
  const StepPatterns& step = shape.steps[kTimeStep];
  const double each = (step.gain.size() + step.lower.size()) / 2.0 + 6.0 * shape.near.rows();
  double numbers = 0;
  int end = rows.first;
  while (end < rows.end && numbers < problem_.control.most_sparse_numbers) {
    numbers += shape.near.size() + each * problem_.schedule.length(end++);
  }
  return {rows.first, end};
}

bool SparseProposal::minimise(const Neighbourhood& shape) {
  const Control& control = problem_.control;
  return solver_.minimise(guide_, shape, control.search_tolerance * guide_.path.window.size(),
                          control.guide_iterations);
}

void SparseProposal::steer_by(const Neighbourhood& shape) {
  steered_.clear();
  for (std::size_t kind = 0; kind < shape.steps.size(); ++kind) {
    steered_.emplace_back(problem_.model.steps[kind], shape.steps[kind]);
  }
}

// A pilot's random numbers are the same in every run.
void SparseProposal::move_pilot(Cloud& pilot, const int part, const int thread) {
  Stream stream(0, Purpose::pilot, pilot.next_row, part);
  Failures ignored;
  steppers_[thread].move(&guide_, steered_,
                         {pilot.next_row++, pilot.block(0), nullptr, stream, ignored, thread});
}

// The mean variance that a row adds to the log of a particle's weight times its prediction.
double SparseProposal::try_neighbourhood(const Neighbourhood& shape, const Window rows) {
  const int states = problem_.model.state_count;
  const bool is_solved = guide_.converged && guide_.path.window.end == rows.end;
  if (!is_solved) solver_.lay_out(guide_, shape, rows, Vector::Zero(states));
  if (!minimise(shape)) return kInf;
  steer_by(shape);
  Matrix added(kPilotSize, rows.size());
  const double cost = rows.size() * stepping_cost(problem_, rows.end - 1);
  workers_.for_each(kPilotSize / kLaneGroup, cost, [&](const int part, const int thread) {
    Cloud pilot(kLaneGroup, states);
    LaneMatrix ahead(1);
    double* log_weight = pilot.log_weight.data();
    for (int row = 0; row < rows.end; ++row) {
      scale_row(log_weight, ahead.data(), -1, kLaneGroup);
      move_pilot(pilot, part, thread);
      if (row + 1 < rows.end) {
        steppers_[thread].predict(guide_, row + 1, pilot.rows(0), ahead.data(), kLaneGroup);
        add_row(log_weight, 1, ahead.data(), kLaneGroup);
      }
      std::copy_n(log_weight, kLaneGroup, &added(std::ptrdiff_t{part} * kLaneGroup, row));
    }
  });
  double sum = 0;
  for (int row = 0; row < rows.end; ++row) sum += pilot_variance(added.col(row).data());
  return sum / rows.size();
}

// The neighbourhood grows by about half at a time, for as long as that pays. The choice rests on
// the first rows alone, a power of two of them, so it is seldom made again and owes nothing to a
// cloud.
void SparseProposal::choose_neighbourhood(const int end) {
  const Control& control = problem_.control;
  Window rows{0, 1};
  for (int row = 0, seen = 0; row < end && seen < 2 * control.anchor_gap; ++row) {
    if (!problem_.schedule.observed(row)) continue;
    ++seen;
    if ((seen & (seen - 1)) == 0) rows.end = row + 1;
  }
  if (std::exchange(tried_end_, rows.end) == rows.end) return;
  shape_.reset();
  guide_.converged = false;  // only one trial may start from another's path
  double least = kInf, last = kInf;
  for (std::optional<Pattern> near = links_; near; near = widened(*near, links_, control)) {
    Neighbourhood shape(problem_.model, *near);
    const double variance = try_neighbourhood(shape, affordable(shape, rows));
    if (!shape_ || variance < (1 - control.slight_gain) * least) {
      shape_ = std::move(shape);
      least = variance;
    }
    const bool is_level =
        std::fabs(variance / std::exchange(last, variance) - 1) < control.slight_gain;
    if (is_level || variance < control.search_tolerance) break;
  }
  steer_by(*shape_);
}

// Nothing is carried from one `end` to the next, so a filter can be resumed from its clouds alone.
void SparseProposal::plan(const Cloud& cloud, const int end) {
  const int row = cloud.next_row;
  const Window covered = guide_.path.window;
  const bool runs_out =
      covered.end < end && covered.end - row <= problem_.control.replanned_share * covered.size();
  if (std::exchange(planned_end_, end) == end && row >= covered.first && !runs_out) return;
  choose_neighbourhood(end);
  solver_.lay_out(guide_, *shape_, affordable(*shape_, {row, end}), plain_mean(cloud));
  is_built_ = minimise(*shape_);
}

// A pilot from the cloud shows how much the newest data tell its next few rows apart.
int SparseProposal::settled(const Cloud& cloud, const int end) {
  const Control& control = problem_.control;
  plan(cloud, end);
  if (!is_built_ || guide_.path.window.end < end) return guide_.path.window.end;
  Cloud pilot(kPilotSize, cloud.state_count);
  std::vector<int> chosen(kPilotSize);
  for (int k = 0; k < kPilotSize; ++k) {
    chosen[k] = static_cast<int>(std::int64_t{k} * cloud.size / kPilotSize);
  }
  cloud.gather(chosen.data(), kPilotSize, pilot.states.data());
  pilot.next_row = cloud.next_row;
  LaneMatrix effect(1);
  int fixed = 0;
  while (fixed < control.most_rows_fixed_at_once && pilot.next_row + 1 < end) {
    move_pilot(pilot, 0, 0);
    kernels().combine(effect.data(), nullptr, 0, guide_.outlook(pilot.next_row).news.data(),
                      pilot.rows(0), pilot.state_count, 1, kPilotSize);
    if (pilot_variance(effect.data()) > control.settled_variance) return pilot.next_row - 1;
    fixed += problem_.schedule.observed(pilot.next_row - 1) ? 1 : 0;
  }
  return pilot.next_row;
}

Preparation SparseProposal::prepare(const Cloud& cloud, const int end) {
  is_guided_ = problem_.schedule.observed({cloud.next_row, end});
  if (is_guided_) plan(cloud, end);
  is_guided_ = is_guided_ && is_built_;
  return {is_guided_ && cloud.next_row > 0};
}

void SparseProposal::predict(const Cloud& cloud, const int block, double* out, const int thread) {
  steppers_[thread].predict(guide_, cloud.next_row, cloud.rows(block), out, cloud.lanes(block));
}

void SparseProposal::move(const Move& move) {
  steppers_[move.thread].move(is_guided_ ? &guide_ : nullptr, steered_, move);
}

double SparseProposal::cost(const int row) const {
  const double feedback = is_guided_ ? shape_->steps[kTimeStep].gain.size() : 0;
  return stepping_cost(problem_, row) + feedback * problem_.schedule.length(row);
}

std::vector<Note> SparseProposal::notes() const {
  const double guided = is_guided_ ? 1 : 0;
  return {{"modes", guided},
          {"defensive", 1 - guided},
          {"tries", 1},
          {"neighbours", is_guided_ ? shape_->near.longest_row() - 1.0 : 0}};
}

}  // namespace ipf
