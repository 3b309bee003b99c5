#include "methods/laplace/lane_solver.h"

#include <algorithm>
#include <utility>

#include "path/structure.h"

namespace ipf {
namespace {

// A quadratic cost is exact from any path, but for this share of its decrease, which rounds.
constexpr double kLostShare = 1e-17;

// A decrease in cost that is below this share of it may be rounding.
constexpr double kRoundedShare = 1e-11;

using Flags = Eigen::Array<bool, Eigen::Dynamic, 1>;

LaneStore one_lane(const LaneStore& store, const std::size_t rows, const int lane) {
  LaneStore single{std::vector<double>(rows), 1};
  for (std::size_t i = 0; i < rows; ++i) single.values[i] = store.values[i * store.width + lane];
  return single;
}

}  // namespace

LaneSolver::LaneSolver(const NewtonTapes& tapes)
    : tapes_(tapes),
      at_(tapes.layout),
      observe_(tapes.observe),
      expand_(tapes.expand),
      expand_either_(tapes.expand_either),
      banks_{{LaneMatrix(at_.end), LaneMatrix(at_.end)}},
      density_(1) {
  for (const StepTapes& step : tapes.steps) {
    steps_.push_back({LaneRunner(step.back), LaneRunner(step.convex_back), LaneRunner(step.forward),
                      LaneRunner(step.draw), LaneRunner(step.invert)});
  }
}

void LaneSolver::select(const Problem& problem, LaneParameters sets, std::function<void()> poll) {
  const Schedule& schedule = problem.schedule;
  if (!problem_ || &problem_->schedule != &schedule) {
    moves_.clear();
    feedback_rows_ = 0;
    for (int row = 0; row < schedule.row_count(); ++row) {
      for (int place = 0, length = schedule.length(row); place < length; ++place) {
        const Step step = schedule.step_at(row, place);
        moves_.push_back({problem.step_inputs(step), step.kind,
                          std::max(schedule.segments[step.segment].length_index, 0), row,
                          place + 1 == length, feedback_rows_});
        feedback_rows_ += tapes_.steps[step.kind].feedback_size;
      }
    }
  }
  problem_.emplace(problem);
  poll_ = std::move(poll);
  sets_ = std::move(sets);
  set_count_ = static_cast<int>(sets_.size());
  fill_lanes(1);
  for (LaneStore* store : {&guide_.path, &trial_}) {
    store->shape(path_row(moves_.size()) + at_.states, lanes());
  }
  guide_.feedback.shape(feedback_rows_, lanes());
  cut_into_blocks(0);
}

// With so many copies of the sets, and the first in any lanes that are left.
void LaneSolver::fill_lanes(const int copies) {
  copies_ = copies;
  banks_.lanes = packed_length(copies * set_count_);
  sets_.resize(lanes());
  for (int lane = set_count_; lane < lanes(); ++lane) {
    sets_[lane] = sets_[lane < copies * set_count_ ? lane - set_count_ : 0];
  }
  for (Runners& step : steps_) {
    for (LaneRunner* runner :
         {&step.back, &step.convex_back, &step.forward, &step.draw, &step.invert}) {
      runner->forget_parameters();
    }
  }
  for (LaneRunner* runner : {&observe_, &expand_, &expand_either_}) runner->forget_parameters();
}

void LaneSolver::cut_into_blocks(const int rows) {
  block_ends_.clear();
  for (std::size_t end = 1; rows > 0 && end < moves_.size(); ++end) {
    if (moves_[end - 1].ends_row && moves_[end].row % rows == 0) block_ends_.push_back(end);
  }
  ahead_.shape(block_ends_.size() * at_.decrement, lanes());
  block_ends_.push_back(moves_.size());
}

void LaneSolver::load(const int first, const int count, const LaneStore& from,
                      const std::size_t row) {
  const double* source = from.values.data() + row * from.width;
  if (from.width == 1 || (copies_ > 1 && set_count_ == 1)) {
    for (int i = 0; i < count; ++i) fill(first + i, source[i * from.width]);
  } else if (copies_ == 1) {
    std::copy_n(source, count * lanes(), banks_[first]);
  } else {
    for (int i = 0; i < count; ++i, source += from.width) {
      double* row = banks_[first + i];
      for (int lane = 0; lane < lanes(); lane += set_count_) {
        std::copy_n(source, std::min(set_count_, lanes() - lane), row + lane);
      }
    }
  }
}

// In pieces of a fixed length, for which compilers use vectors.
void LaneSolver::fill(const int row, const double value) {
  for (double *at = banks_[row], *end = at + lanes(); at != end; at += kLeastLanes) {
    std::fill_n(at, kLeastLanes, value);
  }
}

void LaneSolver::save(const int first, const int count, LaneStore& to, const std::size_t row) {
  std::copy_n(banks_[first], count * lanes(), to.values.data() + row * to.width);
}

template <class Visit>
void LaneSolver::for_each_record(const Move& move, const Visit& visit) {
  if (!move.ends_row) return;
  const Schedule& schedule = problem_->schedule;
  const std::vector<int>& patterns = schedule.tables->patterns;
  for (int k = schedule.first_record[move.row]; k < schedule.first_record[move.row + 1]; ++k) {
    visit(problem_->record_inputs(move.row, k), patterns.empty() ? 0 : patterns[k]);
  }
}

void LaneSolver::load_guide(const LaneGuide& guide, const std::size_t position) {
  const Move& move = moves_[position];
  if (problem_->model.noise_count(move.kind) > 0) {
    load(at_.reference, at_.feedback - at_.reference, guide.path, path_row(position));
  }
  load(at_.feedback, tapes_.steps[move.kind].feedback_size, guide.feedback, move.first_feedback);
}

void LaneSolver::observe(const Move& move) {
  for_each_record(move, [&](const Inputs& inputs, const int pattern) {
    observe_.run(inputs, pattern, sets_, banks_, density_.data());
    VectorView(banks_[at_.cost], lanes()) -= ConstVectorView(density_.data(), lanes());
  });
}

LaneSolver::Lanes LaneSolver::finite_cost() {
  Lanes cost = ConstVectorView(banks_[at_.cost], lanes()), sum = cost;
  for (int i = 0; i < at_.states; ++i)
    sum += ConstVectorView(banks_[at_.state + i], lanes()).array();
  return sum.isFinite().select(cost, kInf);
}

// The cost of the path that `guide` steers, which is left in `trial_`.
LaneSolver::Lanes LaneSolver::run_forward(const LaneGuide& guide) {
  std::fill(banks_[0], banks_[at_.cost + 1], 0);
  save(at_.state, at_.states, trial_, 0);
  for (std::size_t position = 0; position < moves_.size(); ++position) {
    const Move& move = moves_[position];
    load_guide(guide, position);
    steps_[move.kind].forward.run(move.inputs, move.length_index, sets_, banks_, banks_.next());
    banks_.swap();
    save(0, at_.cost, trial_, path_row(position) + at_.states);
    observe(move);
    if (position % kStepsBetweenPolls == 0) poll_();
  }
  return finite_cost();
}

void LaneSolver::run_back(const Lanes& is_newton, const bool saves_feedback) {
  const bool all_newton = (is_newton == 1).all(), none_newton = (is_newton == 0).all();
  banks_.set_both(at_.is_newton, is_newton.data());
  std::fill(banks_[0], banks_[at_.new_feedback], 0);
  std::size_t block = block_ends_.size() - 1;
  for (std::size_t position = moves_.size(); position-- > 0;) {
    const Move& move = moves_[position];
    if (saves_feedback && block > 0 && block_ends_[block - 1] == position + 1) {
      save(0, at_.decrement, ahead_, --block * at_.decrement);
    }
    for_each_record(move, [&](const Inputs& inputs, const int pattern) {
      load(at_.reference, at_.states, guide_.path, path_row(position + 1));
      (all_newton ? expand_ : expand_either_).run(inputs, pattern, sets_, banks_, banks_.next());
      banks_.swap();
    });
    const StepTapes& step = tapes_.steps[move.kind];
    load(at_.reference, at_.states + at_.noises, guide_.path, path_row(position));
    Runners& runners = steps_[move.kind];
    (none_newton ? runners.convex_back : runners.back)
        .run(move.inputs, move.length_index, sets_, banks_, banks_.next());
    banks_.swap();
    if (saves_feedback)
      save(at_.new_feedback, step.feedback_size, guide_.feedback, move.first_feedback);
    if (position % kStepsBetweenPolls == 0) poll_();
  }
  decrement_ = ConstVectorView(banks_[at_.decrement], lanes()) / 2;
  log_det_ = ConstVectorView(banks_[at_.log_det], lanes());
  steepest_ = ConstVectorView(banks_[at_.steepest], lanes());
}

// With Newton's curvature in the lanes where that is definite.
void LaneSolver::sweep() {
  run_back(Lanes::Ones(lanes()));
  const Flags sound = (decrement_ + log_det_).isFinite() || cost_ == kInf;
  if (!sound.all()) run_back(sound.cast<double>());
}

// Each lane shortens its step until the actual decrease is a fair part of the predicted one.
void LaneSolver::descend(Flags& stalled) {
  const Control& control = problem_->control;
  Lanes length = (!stalled).cast<double>();
  for (;;) {
    banks_.set_both(at_.step_length, length.data());
    const Lanes cost = run_forward(guide_);
    const Lanes wanted = control.armijo_share * length * (2 - length) * decrement_;
    const Flags fair = stalled || cost_ - cost > wanted - kRoundedShare * (1 + cost_.abs());
    if (fair.all()) {
      cost_ = cost;
      return std::swap(guide_.path, trial_);
    }
    length = fair.select(length, length / 4);
    stalled = stalled || length < control.shortest_step / 8;
    length = stalled.select(0, length);
  }
}

LaneSolver::Lanes LaneSolver::solve(const LaneGuide& start, const SolveLimit limit) {
  const double least = limit.tolerance / (is_linear(*problem_, 0) ? kLostShare : 1);
  Lanes tolerance = Lanes::Constant(lanes(), least);
  banks_.set_both(at_.step_length, Lanes::Zero(lanes()).eval().data());
  cost_ = run_forward(start);
  std::swap(guide_.path, trial_);
  const Flags lost = cost_ == kInf;
  has_guides_ = false;
  if (lost.all() || limit.most_steps == 0 || problem_->model.most_noises == 0) return -cost_;
  Flags stalled = lost;
  const bool steps_convexly = limit.is_convex && limit.is_rough;
  has_guides_ = steps_convexly || !is_linear(*problem_, 0);
  if (!has_guides_) {
    run_back(Lanes::Ones(lanes()), false);
    has_guides_ = !(lost || decrement_ < tolerance).all();
  }
  for (int iteration = 0; has_guides_; ++iteration) {
    steps_convexly ? run_back(Lanes::Zero(lanes())) : sweep();
    stalled = stalled || !(decrement_ + log_det_).isFinite();
    const Lanes reached = stalled.select(kInf, cost_ + log_det_);
    tolerance = stalled.select(least, least + limit.share_of_gap * (reached - reached.minCoeff()));
    if (iteration == limit.most_steps || (stalled || decrement_ < tolerance).all()) break;
    descend(stalled);
  }
  // A predicted decrease is believed only near a minimum.
  Lanes value = (decrement_ < tolerance).select(decrement_, 0) - cost_;
  if (limit.is_convex && !steps_convexly && has_guides_) run_back(Lanes::Zero(lanes()), false);
  value -= log_det_;
  const Flags sound = value.isFinite() && steepest_.square() < kSharpCurvature;
  return lost.select(-kInf, sound.select(value, kNaN));
}

LaneGuide LaneSolver::guide_of(const int lane) const {
  return {one_lane(guide_.path, path_row(moves_.size()) + at_.states, lane),
          one_lane(guide_.feedback, feedback_rows_, lane)};
}

LaneGuide LaneSolver::quiet_guide() const {
  return {{std::vector<double>(path_row(moves_.size()) + at_.states), 1},
          {std::vector<double>(feedback_rows_), 1}};
}

LaneGuide LaneSolver::guide_along(const Path& path) {
  LaneGuide plain = quiet_guide();
  for (int position = 0; position < path.length(); ++position) {
    double* step = plain.path.values.data() + path_row(position) + at_.states;
    std::copy_n(path.noise.col(position).data(), at_.noises, step);
    std::copy_n(path.states.col(position + 1).data(), at_.states, step + at_.noises);
  }
  return with_feedback(std::move(plain));
}

// Two halves of a step, with its noise over the root of 2 in each, go about as far as the whole.
LaneGuide LaneSolver::guide_between(const LaneGuide& coarse) {
  LaneGuide plain = quiet_guide();
  const std::vector<double>& from = coarse.path.values;
  std::vector<double>& to = plain.path.values;
  for (std::size_t position = 0, whole = 0; position < moves_.size(); ++whole) {
    const int parts = moves_[position].kind == kTimeStep ? 2 : 1;
    for (int part = 1; part <= parts; ++part, ++position) {
      for (int j = at_.states; j < at_.states + at_.noises; ++j) {
        to.at(path_row(position) + j) = from.at(path_row(whole) + j) / std::sqrt(parts);
      }
      for (int i = 0; i < at_.states; ++i) {
        const double start = from.at(path_row(whole) + i), end = from.at(path_row(whole + 1) + i);
        to.at(path_row(position + 1) + i) = start + (end - start) * part / parts;
      }
    }
  }
  return with_feedback(std::move(plain));
}

LaneGuide LaneSolver::with_feedback(LaneGuide plain) {
  for (std::size_t i = 0; i < plain.path.values.size(); ++i) {
    std::fill_n(guide_.path.values.data() + i * lanes(), lanes(), plain.path.values[i]);
  }
  cost_.setZero(lanes());
  sweep();
  return std::isfinite(decrement_[0] + log_det_[0]) ? guide_of(0) : plain;
}

LaneSolver::Lanes LaneSolver::follow_draws(const bool inverts, const Exchange& give,
                                           const Exchange& take) {
  std::fill(banks_[0], banks_[at_.cost + 1], 0);
  int place = 0;
  for (std::size_t position = 0; position < moves_.size(); ++position) {
    const Move& move = moves_[position];
    load_guide(guide_, position);
    give(move.row, place, banks_[at_.draw]);
    Runners& runners = steps_[move.kind];
    (inverts ? runners.invert : runners.draw)
        .run(move.inputs, move.length_index, sets_, banks_, banks_.next());
    banks_.swap();
    take(move.row, place, banks_[0]);
    if (!inverts) observe(move);
    place = move.ends_row ? 0 : place + 1;
    if (position % kStepsBetweenPolls == 0) poll_();
  }
  return finite_cost();
}

}  // namespace ipf
