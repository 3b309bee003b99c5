#include "proposals/adaptive/lookahead_plan.h"

#include <algorithm>
#include <utility>

namespace ipf {
namespace {

// 0 up to `low`, and 1 from `high` on.
double ramp(const double x, const double low, const double high) {
  return x < high ? std::max(0.0, (x - low) / (high - low)) : 1;
}

double stored_numbers(const Problem& problem, const int row) {
  const std::size_t states = problem.model.state_count, noises = problem.model.most_noises;
  const std::size_t each_step = Feedback::size(states, noises) + states + noises;
  return 2 * (static_cast<double>(each_step) * problem.schedule.length(row) +
              static_cast<double>(4 * states * states) + 150);
}

}  // namespace

Gaussian RowPlan::opening() const {
  const Guide& guide = best();
  Gaussian state(guide.path.states.col(0));
  if (guide.start_lower.rows() != start.rank()) return state;
  state.root = start.root;
  solve_on_right(const_view(guide.start_lower), view(state.root));
  return state;
}

LookaheadPlan::LookaheadPlan(const Problem& problem, Workers& workers)
    : problem_(problem),
      control_(problem.control),
      solver_(problem, [&workers] { workers.poll(); }),
      sweep_(problem, [&workers] { workers.poll(); }),
      pilot_(problem, workers) {}

void LookaheadPlan::build(const Window rows, Gaussian start, const Seed seed,
                          const Thoroughness thoroughness) {
  first_ = rows.first;
  scout(rows, std::move(start), seed, thoroughness);
  const bool searched = thoroughness != Thoroughness::local;
  if (searched && forked_ && window().end < rows.end) look_past_fork(seed);
  look_back();
  for (int pass = 0; pass < control_.most_passes && !is_joined_up(); ++pass) {
    rescout();
    look_back();
  }
  if (searched) probe(seed);
}

// A later row with several ways is left out: it is solved when the particles get there.
void LookaheadPlan::scout(const Window rows, Gaussian start, const Seed seed,
                          const Thoroughness thoroughness) {
  stages_.clear();
  branches_.clear();
  forked_ = false;
  double stored = 0;
  for (int row = rows.first; row < rows.end; ++row) {
    stored += stored_numbers(problem_, row);
    if (row > rows.first && stored > control_.most_planned_numbers) return;
    if (row > rows.first)
      start = solver_.conclude(stages_.back().best().path, stages_.back().start);
    RowPlan stage;
    stage.near = find_modes(problem_, row, start, seed, solver_, pilot_, thoroughness);
    stage.start = std::move(start);
    forked_ = !stage.near.has_one_way(control_);
    if (row == rows.first || !forked_) {
      stages_.push_back(std::move(stage));
    } else {
      branches_.push_back(std::move(stage.near));
    }
    if (forked_) return;
  }
}

// Solves a stage again, starting from `path`, with the cost of the guide `next` at its end.
bool LookaheadPlan::add_far_guide(RowPlan& stage, Path path, const Guide& next) {
  Guide guide;
  guide.path = std::move(path);
  guide.path.cost_to_go = &next.whole;
  solver_.evaluate(guide.path, stage.start);
  if (!solver_.minimise(guide, stage.start, control_.guide_tolerance, control_.guide_iterations))
    return false;
  const bool converged = guide.converged;
  insert_by_evidence(std::move(guide), stage.far);
  return converged;
}

// One more row often settles which way is right, so the leading modes are followed that far. Modes
// that end in the same place have the same ways on, so only the first of them is.
void LookaheadPlan::look_past_fork(const Seed seed) {
  RowPlan& last = stages_.back();
  const int row = window().end;
  if (!problem_.schedule.observed(row)) return;
  std::vector<const Guide*> sources(branches_.size(), last.near.guides.data());
  std::vector<Gaussian> ends;
  for (const Guide& mode : last.near.guides) {
    if (last.near.has_one_way(control_) || static_cast<int>(ends.size()) == control_.most_branches)
      break;
    Gaussian end = solver_.conclude(mode.path, last.start);
    const auto holds_end = [&](const Gaussian& other) {
      return other.is_near(end.mean, control_.same_end_sds);
    };
    if (std::any_of(ends.begin(), ends.end(), holds_end)) continue;
    branches_.push_back(find_modes(problem_, row, end, seed, solver_, pilot_, Thoroughness::brief));
    sources.push_back(&mode);
    ends.push_back(std::move(end));
  }
  for (std::size_t k = 0; k < branches_.size(); ++k) {
    const std::vector<Guide>& ways = branches_[k].guides;
    for (std::size_t j = 0; j < std::min<std::size_t>(ways.size(), control_.most_ways_on); ++j) {
      if (ways[j].path.z.size() > 0) add_far_guide(last, sources[k]->path, ways[j]);
    }
  }
  if (!last.far.empty()) last.defensive_level = 1;
}

void LookaheadPlan::look_back() {
  bool informed = !stages_.back().far.empty();  // whether there are data after this row
  for (int k = static_cast<int>(stages_.size()) - 2; k >= 0; --k) {
    RowPlan& stage = stages_[k];
    const RowPlan& next = stages_[k + 1];
    informed = informed || problem_.schedule.observed(first_ + k + 1);
    if (!informed || next.start.rank() == 0) continue;
    Path path = stage.best().path;
    stage.far.clear();
    stage.defensive_level =
        add_far_guide(stage, std::move(path), next.best()) ? 0 : control_.unconverged_level;
  }
}

// Whether each best path starts about where the one before it ends. If not, the forward pass was
// linearised too far from where the later data have put the state.
bool LookaheadPlan::is_joined_up() const {
  for (std::size_t k = 1; k < stages_.size() && !is_linear(problem_, first_); ++k) {
    const Path& before = stages_[k - 1].best().path;
    if (!stages_[k].opening().is_near(before.states.col(before.length()), control_.joined_sds))
      return false;
  }
  return true;
}

// The forward pass again, linearised along the best paths: an iterated Kalman smoother.
void LookaheadPlan::rescout() {
  for (std::size_t k = 1; k < stages_.size(); ++k) {
    RowPlan& stage = stages_[k];
    stage.start = solver_.conclude(stages_[k - 1].best().path, stages_[k - 1].start);
    const bool is_last = k + 1 == stages_.size();
    for (std::vector<Guide>* guides : {&stage.near.guides, &stage.far}) {
      for (Guide& guide : *guides) {
        Guide moved;
        moved.path = guide.path;
        moved.path.z = stage.start.coordinates(guide.path.states.col(0));
        solver_.evaluate(moved.path, stage.start);
        if (guides == &stage.far && !is_last) {
          guide.path.z = moved.path.z;  // look_back() is about to solve it again
        } else if (solver_.minimise(moved, stage.start, control_.guide_tolerance,
                                    control_.guide_iterations)) {
          guide = std::move(moved);
        }
      }
    }
  }
}

// The probes follow the guides from end to end, so a nonlinearity that builds up over many short
// rows shows as well as one within a row. The defensive level reaches back as far as the state
// remembers, since the earlier guides were built on this row's expansion.
void LookaheadPlan::probe(const Seed seed) {
  if (is_linear(problem_, first_) && !forked_) return;
  if (!stages_.front().near.has_one_way(control_)) {
    stages_.front().defensive_level = 1;
    return;
  }
  Stream stream(seed, Purpose::probe, first_);
  const Gaussian opening = stages_.front().opening();
  pilot_.place(opening.mean, opening.root, stream);
  std::vector<double> fading;
  double carried = 0;
  int row = first_;
  for (RowPlan& stage : stages_) {
    const double nonlinearity = pilot_.advance(row++, &stage.best(), stream);
    fading.push_back(std::max(control_.level_fading, pilot_.memory()));
    const double gap = pilot_.gap(stage.best().path);
    const bool unsettled = stage.near.guides.size() > 1 || !stage.near.guides.front().converged;
    carried = std::max(
        {carried * control_.level_fading,
         ramp(nonlinearity, control_.guided_nonlinearity_from, control_.guided_nonlinearity_to),
         ramp(gap, control_.gap_from, control_.gap_to)});
    stage.defensive_level = std::max({stage.defensive_level, carried,
                                      ramp(stage.near.nonlinearity, control_.slight_nonlinearity,
                                           control_.blind_nonlinearity_to),
                                      unsettled ? control_.unsettled_level : 0.0});
  }
  carried = 0;
  for (std::size_t k = stages_.size(); k-- > 0; carried *= fading[k]) {
    carried = std::max(carried, stages_[k].defensive_level);
    stages_[k].defensive_level = carried < control_.least_level ? 0 : carried;
  }
}

// A guide's cost-to-go is in the next one, so the vector must not be copied.
std::vector<Guide> LookaheadPlan::convex_guides(const std::size_t rows) {
  std::vector<Guide> guides(rows);
  const CostToGo* cost_to_go = nullptr;
  for (std::size_t k = rows; k-- > 0;) {
    if (stages_[k].near.guides.empty()) continue;
    Guide& guide = guides[k];
    guide.path = stages_[k].best().path;
    guide.path.cost_to_go = cost_to_go;
    guide.converged = sweep_.build(guide, stages_[k].start, Curvature::gauss_newton);
    guide.whole.cost.greatest_fall = kInf;
    cost_to_go = guide.converged && stages_[k].start.rank() > 0 ? &guide.whole : nullptr;
  }
  return guides;
}

// Half the log determinant of a start's precision, relative to its prior's, with the last row's
// data and without. Gauss-Newton curvature depends least on chance.
std::vector<double> LookaheadPlan::last_row_information() {
  std::vector<double> information(stages_.size());
  for (const std::size_t rows : {stages_.size(), stages_.size() - 1}) {
    const std::vector<Guide> guides = convex_guides(rows);
    const double sign = rows == stages_.size() ? 1 : -1;
    for (std::size_t k = 0; k < rows; ++k) {
      if (guides[k].converged)
        information[k] += sign * log_determinant(const_view(guides[k].start_lower));
    }
  }
  return information;
}

}  // namespace ipf
