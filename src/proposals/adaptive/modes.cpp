#include "proposals/adaptive/modes.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace ipf {
namespace {

class Search {
 public:
  Search(const Control& control, const Gaussian& start, PathSolver& solver,
         std::vector<Guide>& found)
      : control_(control), start_(start), solver_(solver), found_(found) {}

  // Descends from a path, and says whether it led to a new mode that matters. A few iterations are
  // often enough to see that it is heading for a known one.
  bool descend_from(Path path) {
    Guide guide;
    guide.path = std::move(path);
    solver_.evaluate(guide.path, start_);
    for (const int iterations :
         {control_.first_descent, control_.second_descent, control_.last_descent}) {
      if (!solver_.minimise(guide, start_, control_.search_tolerance, iterations) ||
          is_known(guide.path))
        return false;
      if (guide.converged) break;
    }
    const std::size_t place = insert_by_evidence(std::move(guide), found_);
    const double best = found_.front().log_evidence;
    while (static_cast<int>(found_.size()) > control_.most_modes ||
           found_.back().log_evidence < best - control_.negligible_mode)
      found_.pop_back();
    return place < found_.size() && found_[place].log_evidence > best - control_.notable_mode;
  }

  // Whether the best mode needs more noise than its data would call for by chance.
  bool is_surprising(const int data_count) const {
    if (found_.empty() || !found_.front().converged) return true;
    const Path& path = found_.front().path;
    return path.z.squaredNorm() + path.noise.squaredNorm() >
           control_.surprise + control_.surprise_per_datum * data_count;
  }

 private:
  bool is_known(const Path& path) const {
    return std::any_of(found_.begin(), found_.end(), [&](const Guide& mode) {
      return solver_.distance(mode, path) < control_.same_mode;
    });
  }

  const Control& control_;
  const Gaussian& start_;
  PathSolver& solver_;
  std::vector<Guide>& found_;
};

}  // namespace

bool Modes::has_one_way(const Control& control) const {
  return guides.size() == 1 ||
         (guides.size() > 1 &&
          guides[1].log_evidence < guides[0].log_evidence - control.notable_mode);
}

std::size_t insert_by_evidence(Guide guide, std::vector<Guide>& guides) {
  if (!guide.converged) guide.log_evidence -= guide.decrement;
  std::size_t place = 0;
  while (place < guides.size() && guides[place].log_evidence >= guide.log_evidence) ++place;
  guides.insert(guides.begin() + static_cast<std::ptrdiff_t>(place), std::move(guide));
  return place;
}

Modes find_modes(const Problem& problem, const int row, const Gaussian& start, const Seed seed,
                 PathSolver& solver, Pilot& pilot, const Thoroughness thoroughness) {
  const Control& control = problem.control;
  Modes modes;
  Stream stream(seed, Purpose::pilot, row);
  const bool local = is_linear(problem, row) || thoroughness == Thoroughness::local;
  if (!local) {
    pilot.place(start.mean, start.root, stream);
    modes.nonlinearity = pilot.advance(row, nullptr, stream);
  }
  // Where the dynamics nonlinearity sharply, a Gaussian fits badly and is dear to find. Blind draws
  // do better if the data say little, or after a long gap if a few tries reach the data often
  // enough.
  if (modes.nonlinearity > control.sharp_nonlinearity &&
      problem.derivatives().linear_observations && problem.schedule.observed(row)) {
    const bool long_gap = problem.schedule.length(row) >= control.long_gap;
    const double variance = pilot.blind_variance(row, start, stream);
    if (variance <
        (long_gap ? control.long_gap_blind_variance : control.short_gap_blind_variance)) {
      modes.blind_tries = tries_for(variance, control.most_blind_tries, control);
      return modes;
    }
  }

  Search search(control, start, solver, modes.guides);
  Path quiet;
  quiet.shape(problem, {row, row + 1});
  quiet.z.setZero(start.rank());
  search.descend_from(std::move(quiet));
  if (local || !problem.schedule.observed(row)) return modes;
  const int data_count = static_cast<int>(problem.model.equations.arguments.size());
  const bool calm =
      modes.nonlinearity < control.slight_nonlinearity && !search.is_surprising(data_count);
  if (calm && pilot.gap(modes.guides.front().path) < control.slight_gap) return modes;

  for (int round = 0, quiet_rounds = 0; round < control.most_rounds; ++round) {
    bool found = false;
    for (Path& path : pilot.scatter(row, start, modes.guides, stream)) {
      found = search.descend_from(std::move(path)) || found;
    }
    quiet_rounds = found ? 0 : quiet_rounds + 1;
    const int patience =
        (modes.nonlinearity > control.sharp_nonlinearity ? control.patience_if_sharp : 1) *
        (search.is_surprising(data_count) ? control.patience_if_surprised : 1);
    if (quiet_rounds >= patience || thoroughness == Thoroughness::brief) break;
  }
  return modes;
}

}  // namespace ipf
