#include "proposals/learned/learner.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace ipf {
namespace {

// The states in units of their sds, with the signs of their correlations with the one that matters
// most to the data ahead.
Vector direction_of(const LaneMatrix& states, const int count, const Lanes& shares,
                    const std::optional<CostToGo>& ahead) {
  Vector direction = Vector::Zero(static_cast<Eigen::Index>(states.count())), variances = direction;
  for (int i = 0; i < count; ++i) {
    std::array<double, 2> sums;
    kernels().moments(states[i], shares.data(), states[i][0], sums.data(), kBlockSize);
    variances[i] = std::max(sums[1] - sums[0] * sums[0], 0.0);
    direction[i] = variances[i] > 0 ? 1 / std::sqrt(variances[i]) : 0;
  }
  if (!ahead) return direction;
  Eigen::Index most;
  const double bend = ahead->cost.curvature.diagonal().cwiseProduct(variances).maxCoeff(&most);
  return bend > 0 ? ahead->cost.curvature.col(most) : direction;
}

}  // namespace

Learner::Learner(const Problem& problem, Workers& workers)
    : problem_(problem),
      workers_(workers),
      stepper_(problem, workers),
      features_(problem.model),
      local_(problem) {}

// The kinds of kick that rows have needed most stand in every row.
Vector Learner::standing() const {
  const Vector counts = ConstVectorView(kicked_.data(), static_cast<Eigen::Index>(kicked_.size()));
  if (counts.sum() == 0) return counts;
  return (counts.array() > counts.sum() / 4).select(counts, 0) *
         (problem_.control.defensive_share / counts.sum());
}

// A row of very many steps and noises has no kicks, as a pilot could not try them all.
Vector Learner::kickable(const int row) const {
  constexpr int kMostKicks = 2000;
  const int noises = problem_.model.equations.increment_noise_count;
  Vector places(problem_.schedule.length(row));
  for (int place = 0; place < places.size(); ++place) {
    const StepKind kind = problem_.schedule.step_at(row, place).kind;
    places[place] = kind != kInitialStep && problem_.model.noise_count(kind) > 0;
  }
  return places * (places.sum() * noises <= kMostKicks && noises > 0);
}

// The data and the look-ahead are expanded about the weighted mean of some states at the row's end.
// Returns the cost-to-go at its start.
std::optional<CostToGo> Learner::build_guides(const int row, const double* states,
                                              const double* log_weight) {
  const int count = problem_.model.state_count;
  Shares shares(log_weight);
  if (shares.ess == 0) shares.of.fill(1.0 / kBlockSize);
  CostToGo ahead{Vector(count), Quadratic::zero(count)};
  for (int i = 0; i < count; ++i) ahead.centre[i] = shares.mean(ipf::row(states, i));
  local_.add_observations(row, ahead.centre.data(), Curvature::gauss_newton, ahead.cost);
  // Tempering keeps the errors of far rows from adding up along a slow state.
  at(row + 1).learned.look_ahead.expand(features_, ahead.centre,
                                        1 - problem_.control.defensive_share, ahead.cost);
  Stage& stage = at(row);
  RowMixture& mixture = stage.learned.mixture;
  const bool is_new = mixture.guides.empty();
  mixture.guides.resize(stage.steps.size());
  for (auto place = static_cast<int>(stage.steps.size()) - 1; place >= 0; --place) {
    if (stage.steps[place].pull_back(ahead, mixture.guides[place])) continue;
    mixture.drop_guides();
    return std::nullopt;
  }
  if (is_new) mixture.guided_share = 0.7 * (1 - mixture.kicked_share());
  return ahead;
}

// Draws one block into the pool, from the row's mixture with some trials added. Returns the
// divergence of what it aimed at from the dynamics.
double Learner::draw_block(const int row, const bool explores, const bool refits,
                           const Vector& places, Stream& stream, MixtureTally& tally) {
  const Model& model = problem_.model;
  Stage& stage = at(row);
  RowMixture& mixture = stage.learned.mixture;
  const std::vector<Kick> own = mixture.kicks;
  const double own_share = mixture.guided_share;
  // Kicks that the guides follow take turns with those that they do not.
  Vector explored = Vector::Zero(4 * model.equations.increment_noise_count);
  const bool tries_guided = pool_.count % 3 != 2 && !mixture.guides.empty();
  for (int kind = tries_guided; explores && kind < explored.size(); kind += 2) explored[kind] = 1;
  add_kicks(mixture, standing(), places);
  add_trials(mixture, stage.hints, explored, places);

  const MixtureStepper::Watch idle, fit = [&](const int number, const StageDraws&draws) {
    if (number == static_cast<int>(stage.steps.size())) stage.steps.emplace_back();
    stage.steps[number].fit(draws, model.state_count, work_);
  };
  LaneMatrix& states = pool_.add_states() = stage.points.states;
  Lanes filtered = stage.points.log_weight, smoothed, flattened;
  Failures failures;
  stepper_.move(
      {row, {states.data(), filtered.data(), 0, kBlockSize}, nullptr, stream, failures, 0}, mixture,
      refits ? &fit : &idle);
  at(row + 1).learned.look_ahead.log_values(features_, states.data(), smoothed.data(), kBlockSize);
  add_row(smoothed.data(), 1, filtered.data(), kBlockSize);
  sum_rows(flattened.data(), smoothed.data(), 1, stepper_.log_mixture.data(), kBlockSize);
  add_row(flattened.data(), -1, stage.points.log_weight.data(), kBlockSize);
  kernels().discard_undefined(flattened.data(), kBlockSize);
  pool_.add_weights(filtered.data(), smoothed.data(), flattened.data());

  const Shares shares(smoothed.data());
  add_row(smoothed_.data(), shares.ess, shares.of.data(), kBlockSize);
  tally.add(stepper_, mixture, smoothed, shares);
  mixture.kicks = own;
  mixture.guided_share = own_share;
  tally.update(mixture, places, problem_.control);
  return shares.ess > 0 ? shares.mean(flattened.data()) - shares.log_sum : 0;
}

// Draws blocks, and adapts the row's mixture after each, until enough draws count. Data that are
// more improbable than usual may have a rarer cause that serves better, so they get more. False if
// none has weight.
bool Learner::draw_rounds(const int row, const bool is_forward) {
  constexpr double kMostDoubts = 16, kFading = 0.9;
  const Control& control = problem_.control;
  const double wanted = control.pilot_draws / (is_forward ? 3 : 1);
  const Vector places = kickable(row);
  RowMixture& mixture = at(row).learned.mixture;
  Stream stream(seed_, Purpose::pilot, row, is_forward);
  MixtureTally tally;
  pool_.clear();
  smoothed_.fill(0);
  // Kicks are explored once the guides have failed. The points must also include rare events that
  // only later data will show.
  const int plain = mixture.guides.empty() && is_forward ? 2 : 1;
  for (int round = 1, least = 1;; ++round, workers_.poll()) {
    const bool refits = (round == 1 && is_forward) || round == plain + 1;
    const double divergence =
        draw_block(row, round > plain || (is_forward && round == 1), refits, places, stream, tally);
    if (round < plain) {  // its kicks had no guides to follow them
      mixture = {};
      tally.forget_kicks();
    }
    if (round == 1 && !is_forward) {
      const double excess =
          std::clamp(2 * (divergence - usual_divergence_ - 1), -kMostDoubts, kMostDoubts);
      least += static_cast<int>(excess);
      usual_divergence_ += (1 - kFading) * std::clamp(divergence - usual_divergence_, -2.0, 2.0);
    }
    if ((round >= least && tally.ess >= wanted) || round >= control.most_tries) break;
    if (refits)
      build_guides(row, pool_.states[round - 1].data(), ipf::row(pool_.smoothed.data(), round - 1));
  }
  ess_ = tally.ess;
  for (const Kick& kick : mixture.kicks) kicked_[kick.kind] += kick.shares.sum() > 0.5;
  if (is_forward && ess_ > 0) at(row + 1).points = pool_.thin(stream);
  return ess_ > 0;
}

void Learner::pass_backward(const int row) {
  constexpr double kFading = 0.6;  // of a hint's share, from row to row
  const Control& control = problem_.control;
  Stage &stage = at(row), &next = at(row + 1);
  stage.hints = next.learned.mixture.kicks;
  for (Kick hint : next.hints) {
    hint.shares *= kFading;
    const auto is_same = [&](const Kick& kick) { return kick.kind == hint.kind; };
    if (std::none_of(stage.hints.begin(), stage.hints.end(), is_same)) stage.hints.push_back(hint);
  }
  const auto is_faint = [](const Kick& hint) { return hint.shares.sum() < 0.1; };
  stage.hints.erase(std::remove_if(stage.hints.begin(), stage.hints.end(), is_faint),
                    stage.hints.end());

  Lanes ahead;
  const auto weigh = [&](const Stage& one) {
    one.learned.look_ahead.log_values(features_, one.points.states.data(), ahead.data(),
                                      kBlockSize);
    add_row(ahead.data(), 1, one.points.log_weight.data(), kBlockSize);
  };
  weigh(next);
  const std::optional<CostToGo> guess = build_guides(row, next.points.states.data(), ahead.data());
  LearnedRow& learned = stage.learned;
  if (!draw_rounds(row, false)) {
    learned.look_ahead = {};
    learned.variance = kInf;
    return;
  }
  scale_row(smoothed_.data(), smoothed_.data(), 1 / ess_, kBlockSize);
  learned.look_ahead = LookAhead(features_, stage.points.states.data(), stage.points.log_weight,
                                 smoothed_, ess_, guess ? &*guess : nullptr);
  weigh(stage);
  const double suited = Shares(ahead.data()).ess;
  learned.variance = std::max(pool_.count * suited / ess_ - 1, 0.0);
  stage.is_stale = suited < control.suited_share * kBlockSize;
  stage.is_kicked = learned.mixture.kicked_share() > control.suited_share;
  learned.direction = direction_of(stage.points.states, features_.count, smoothed_, guess);
  RowMixture& mixture = learned.mixture;
  const auto is_guided = [](const Kick& kick) { return kick.is_then_guided(); };
  if (mixture.guided_share < control.least_share &&
      std::none_of(mixture.kicks.begin(), mixture.kicks.end(), is_guided))
    mixture.drop_guides();
}

std::vector<LearnedRow> Learner::learn(const Cloud& cloud, int end) {
  const Model& model = problem_.model;
  first_ = cloud.next_row;
  const double width = model.state_count + model.most_noises + 4;
  double numbers = 0;
  for (int row = first_; row < end; ++row) {
    numbers +=
        kBlockSize * (model.state_count + 1) + 2 * width * width * problem_.schedule.length(row);
    if (numbers > problem_.control.most_planned_numbers) end = row + 1;
  }
  kicked_.assign(4 * model.equations.increment_noise_count, 0);
  features_.forget_spreads();
  usual_divergence_ = 2;
  stages_.assign(end - first_ + 1, {});
  Stream stream(cloud.seed, Purpose::probe, first_);
  at(first_).points = Pool(cloud).thin(stream);
  // The look-ahead's errors give the weights heavy tails, which more particles hardly cure. So a
  // cloud of twice the size gets one more pass over all the rows.
  const int whole_passes = std::ilogb(std::max(cloud.block_count() / 4, 2));
  for (int pass = 0; pass < std::max(whole_passes, problem_.control.most_refits); ++pass) {
    seed_ = derive_seed(cloud.seed, Purpose::pilot, std::uint64_t{1} * end * 64 + pass);
    // A kick may have come in an earlier row, and the points must then include its outcome.
    const auto is_stale = [&](const int row) {
      return row < end && (at(row).is_stale || (pass == 1 && at(row).is_kicked));
    };
    std::vector<int> taken;
    for (int row = first_; row < end; ++row) {
      if (pass >= whole_passes && !is_stale(row + 1) && !is_stale(row + 2)) continue;
      if (!draw_rounds(row, true) && pass == 0) {
        end = row + 1;
        at(end).points = at(row).points;
      }
      if (pass == 0) features_.note_spread(at(row + 1).points.states.data());
      if (taken.empty() || taken.back() < row) taken.push_back(row);
      if (row + 1 < end) taken.push_back(row + 1);
      workers_.poll();
    }
    for (auto row = taken.rbegin(); row != taken.rend(); ++row, workers_.poll()) {
      if (*row < end) pass_backward(*row);
    }
  }
  std::vector<LearnedRow> rows;
  for (int row = first_; row < end; ++row)
    add_kicks(at(row).learned.mixture, standing(), kickable(row));
  for (int row = first_; row <= end; ++row) rows.push_back(std::move(at(row).learned));
  return rows;
}

}  // namespace ipf
