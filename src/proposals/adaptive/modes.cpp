#include "proposals/adaptive/modes.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace ipf {
namespace {

constexpr double kSearchTolerance = 0.01;
// A search is called for by a nonlinearity or a gap beyond these, and a long one by a sharp
// nonlinearity.
constexpr double kSlightNonlinearity = 0.3, kSharpNonlinearity = 1, kSlightGap = 4;
// In log evidence below the best mode: what is dropped, and what counts as a find.
constexpr double kNegligible = 14, kNotable = 7;
constexpr std::size_t kMostModes = 8;
constexpr int kMostRounds = 12, kLongGap = 10, kMostBlindTries = 8;
// About the most that one block of pilots can measure.
constexpr double kGreatestBlindVariance = 16;
// Below this the data say so little that a guide could not gain much.
constexpr double kSlightBlindVariance = 0.5;

class Search {
 public:
  Search(const Gaussian& start, PathSolver& solver, std::vector<Guide>& found)
      : start_(start), solver_(solver), found_(found) {}

  // Descends from a path, and says whether it led to a new mode that matters. A few iterations are
  // often enough to see that it is heading for a known one.
  bool descend_from(Path path) {
    Guide guide;
    guide.path = std::move(path);
    solver_.evaluate(guide.path, start_);
    for (const int iterations : {4, 8, 30}) {
      if (!solver_.minimise(guide, start_, kSearchTolerance, iterations) || is_known(guide.path))
        return false;
      if (guide.converged) break;
    }
    const std::size_t place = insert_by_evidence(std::move(guide), found_);
    const double best = found_.front().log_evidence;
    while (found_.size() > kMostModes || found_.back().log_evidence < best - kNegligible)
      found_.pop_back();
    return place < found_.size() && found_[place].log_evidence > best - kNotable;
  }

  // Whether the best mode needs more noise than its data would call for by chance.
  bool is_surprising(const int data_count) const {
    if (found_.empty() || !found_.front().converged) return true;
    const Path& path = found_.front().path;
    return path.z.squaredNorm() + path.noise.squaredNorm() > 9 + 2.0 * data_count;
  }

 private:
  bool is_known(const Path& path) const {
    return std::any_of(found_.begin(), found_.end(),
                       [&](const Guide& mode) { return solver_.distance(mode, path) < 1; });
  }

  const Gaussian& start_;
  PathSolver& solver_;
  std::vector<Guide>& found_;
};

}  // namespace

bool Modes::has_one_way() const {
  return guides.size() == 1 ||
         (guides.size() > 1 && guides[1].log_evidence < guides[0].log_evidence - kNotable);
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
  Modes modes;
  Stream stream(seed, Purpose::pilot, row);
  const bool linear = is_linear(problem, row);
  if (!linear) {
    pilot.place(start.mean, start.root, stream);
    modes.nonlinearity = pilot.advance(row, nullptr, stream);
  }
  // Where the dynamics nonlinearity sharply, a Gaussian fits badly and is dear to find. Blind draws
  // do better if the data say little, or after a long gap if a few tries reach the data often
  // enough.
  if (modes.nonlinearity > kSharpNonlinearity && problem.derivatives.linear_observations &&
      problem.schedule.observed(row)) {
    const bool long_gap = problem.schedule.length(row) >= kLongGap;
    const double variance = pilot.blind_variance(row, start, stream);
    if (variance < (long_gap ? kGreatestBlindVariance : kSlightBlindVariance)) {
      modes.blind_tries = tries_for(variance, kMostBlindTries);
      return modes;
    }
  }

  Search search(start, solver, modes.guides);
  Path quiet;
  quiet.shape(problem, {row, row + 1});
  quiet.z.setZero(start.rank());
  search.descend_from(std::move(quiet));
  if (linear || !problem.schedule.observed(row)) return modes;
  const int data_count = static_cast<int>(problem.model.equations.arguments.size());
  const bool calm = modes.nonlinearity < kSlightNonlinearity && !search.is_surprising(data_count);
  if (calm && pilot.gap(modes.guides.front().path) < kSlightGap) return modes;

  for (int round = 0, quiet_rounds = 0; round < kMostRounds; ++round) {
    bool found = false;
    for (Path& path : pilot.scatter(row, start, modes.guides, stream)) {
      found = search.descend_from(std::move(path)) || found;
    }
    quiet_rounds = found ? 0 : quiet_rounds + 1;
    const int patience = (modes.nonlinearity > kSharpNonlinearity ? 2 : 1) *
                         (search.is_surprising(data_count) ? 3 : 1);
    if (quiet_rounds >= patience || thoroughness == Thoroughness::brief) break;
  }
  return modes;
}

}  // namespace ipf
