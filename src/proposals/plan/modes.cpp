#include "proposals/plan/modes.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace ipf {
namespace {

// Returns the guide's place.
std::size_t insert_by_evidence(Guide guide, std::vector<Guide>& guides) {
  guide.discount_unconverged();
  std::size_t place = 0;
  while (place < guides.size() && guides[place].log_evidence >= guide.log_evidence) ++place;
  guides.insert(guides.begin() + static_cast<std::ptrdiff_t>(place), std::move(guide));
  return place;
}

class GuideSearch {
 public:
  GuideSearch(const Control& control, const Gaussian& start, PathSolver& solver,
              std::vector<Guide>& found)
      : control_(control), start_(start), solver_(solver), found_(found) {}

  // Descends from a path, and says whether it led to a new mode that is kept. A few iterations are
  // often enough to see that it is heading for a known one.
  bool descend_from(Path path) {
    Guide guide;
    guide.path = std::move(path);
    solver_.evaluate(guide.path, start_);
    for (const int iterations : {control_.guide_iterations / 2, control_.guide_iterations}) {
      if (!solver_.minimise(guide, start_, control_.search_tolerance, iterations) ||
          is_known(guide.path))
        return false;
      if (guide.converged) break;
    }
    if (!guide.converged && solver_.lean_on_wall(guide, start_) && is_known(guide.path)) {
      return false;
    }
    const std::size_t place = insert_by_evidence(std::move(guide), found_);
    const double best = found_.front().log_evidence;
    while (static_cast<int>(found_.size()) > control_.most_modes ||
           found_.back().log_evidence < best - control_.negligible_mode())
      found_.pop_back();
    return place < found_.size();
  }

  // See Misfit::surprise().
  double surprise() const { return found_.empty() ? kInf : solver_.surprise(found_.front().path); }

  bool is_settled() const {
    return surprise() < control_.notable_surprise && found_.front().converged;
  }

 private:
  // A path that is far cheaper than a mode beside it lies across a jump.
  bool is_known(const Path& path) const {
    return std::any_of(found_.begin(), found_.end(), [&](const Guide& mode) {
      return solver_.distance(mode, path) < control_.same_mode &&
             path.cost > mode.path.cost - mode.decrement - control_.same_mode;
    });
  }

  const Control& control_;
  const Gaussian& start_;
  PathSolver& solver_;
  std::vector<Guide>& found_;
};

}  // namespace

std::vector<Guide> find_modes(const Problem& problem, const int row, const Gaussian& start,
                              const double nonlinearity, const Thoroughness thoroughness,
                              PathSolver& solver, Pilot& pilot, Stream& stream) {
  const Control& control = problem.control;
  std::vector<Guide> modes;
  GuideSearch search(control, start, solver, modes);
  Path quiet;
  quiet.shape(problem, {row, row + 1});
  quiet.z.setZero(start.rank());
  search.descend_from(std::move(quiet));
  if (thoroughness == Thoroughness::local || !problem.schedule.observed(row)) return modes;
  const bool calm = nonlinearity < control.slight_nonlinearity && search.is_settled();
  if (calm && pilot.gap(modes.front().path) < control.slight_nonlinearity) return modes;

  // A lognormal spread is no sign of a second mode. And if the data narrow no step, the bootstrap
  // draws of so nonlinear a row would reach one.
  if (nonlinearity > 1 && search.is_settled() &&
      pilot.log_scale(modes.front()).end == modes.front().path.length()) {
    return modes;
  }

  for (int round = 0, quiet_rounds = 0; round < control.most_rounds; ++round) {
    // A better mode would need less noise than the square root of this one's surprise.
    const double reach =
        modes.empty() || round % 2 == 1 ? 0 : std::sqrt(std::max(0.0, search.surprise())) / 2;
    bool found = false;
    for (Path& path :
         pilot.scatter(row, start, std::max(control.wide_probe(), reach), modes, stream)) {
      found = search.descend_from(std::move(path)) || found;
    }
    quiet_rounds = found ? 0 : quiet_rounds + 1;
    const int patience =
        (nonlinearity > 1 ? control.patience : 1) * (search.is_settled() ? 1 : control.patience);
    if (quiet_rounds >= (thoroughness == Thoroughness::brief ? 1 : patience)) break;
  }
  return modes;
}

}  // namespace ipf
