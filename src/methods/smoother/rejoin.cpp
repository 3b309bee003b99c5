#include "methods/smoother/rejoin.h"

#include <cmath>
#include <numeric>
#include <utility>

namespace ipf {

Rejoiner::Rejoiner(const Problem& problem, std::vector<Generation>& rows, const Cloud& last,
                   Workers& workers)
    : rows_(rows),
      last_(last),
      is_linear_(problem.derivatives().linear_dynamics),
      planner_(problem),
      shooter_(problem, workers),
      offers_(last.size) {}

// Independent draws by the chance of being picked, with their forecasts. The paths take them in
// turn, so a large cloud costs no more than a small one.
std::vector<int> Rejoiner::draw_candidates(Stream& stream) {
  const Generation& before = rows_[bridge_.row() - 1];
  std::vector<double> sums(before.chance.size());
  std::partial_sum(before.chance.begin(), before.chance.end(), sums.begin());
  std::vector<int> drawn(std::max(3 * last_.size, 1000));
  for (int& particle : drawn) {
    const auto place = std::lower_bound(sums.begin(), sums.end(), stream.uniform() * sums.back());
    particle = static_cast<int>(place - sums.begin());
  }
  forecasts_.resize(std::min(sums.size(), drawn.size() + last_.size));
  forecast_of_.assign(sums.size(), nullptr);
  Shots shots;
  for (const std::vector<int>* particles : {&drawn, &rows_[bridge_.row()].parents}) {
    for (const int particle : *particles) {
      if (forecast_of_[particle] != nullptr) continue;
      shots.push_back(forecast_of_[particle] = &forecasts_[shots.size()]);
      shots.back()->start = before.states.col(particle).data();
      shots.back()->noise.setZero(bridge_.directions.cols());
    }
  }
  shooter_.differentiate(bridge_, shots);
  return drawn;
}

// The log density of a bridge's end from that particle, but for a constant. It is linearised about
// the forecast, and has a Student's tails in case that is poor.
double Rejoiner::rough_density(const int particle, const Vector& target) const {
  constexpr double kFreedom = 8;
  const Shot& forecast = *forecast_of_[particle];
  const int pins = bridge_.pin_count();
  double squares = 0;
  for (int i = 0; i < pins; ++i) {
    double pin = 0;
    for (int j = 0; j < pins; ++j) {
      const int state = bridge_.pinned[j];
      pin += forecast.inverse()(i, j) * (target[state] - forecast.end[state]);
    }
    squares += pin * pin;
  }
  return -forecast.log_det - (kFreedom + pins) / 2 * std::log(kFreedom + squares);
}

// If it does, the proposed shot is aimed.
bool Rejoiner::passes_screen(Offer& offer, Stream& stream) const {
  const Shot& present = offer.present;
  const Generation& before = rows_[bridge_.row() - 1];
  const int from = rows_[bridge_.row()].parents[present.path], to = offer.parent;
  const double rough_gain = rough_density(to, present.end) - rough_density(from, present.end);
  const double ratio = std::exp(rough_gain + before.log_weight[to] - before.log_weight[from]);
  if (!(ratio * before.chance[from] > stream.uniform() * before.chance[to])) return false;
  offer.threshold = present.log_density + rough_gain + std::log(stream.uniform());
  offer.proposed.aim(present, before.states.col(to).data(), present.end);
  return true;
}

// Returns how many are accepted.
int Rejoiner::try_offers(Shots shots) {
  shots = shooter_.shoot(bridge_, std::move(shots));
  shooter_.differentiate(bridge_, shots);
  keep_if(shots, [&](const Shot& shot) { return shot.log_density > offers_[shot.path].threshold; });
  if (!is_linear_ && bridge_.steps.size() > 1) {
    for (Shot*& shot : shots) {
      Offer& offer = offers_[shot->path];
      offer.reversed.aim(*shot, offer.present.start, shot->target);
      shot = &offer.reversed;
    }
    shots = shooter_.shoot(bridge_, std::move(shots));
    keep_if(shots, [&](const Shot& shot) {
      return same_root(shot.noise, offers_[shot.path].present.noise);
    });
  }
  for (Shot*& shot : shots) {
    Offer& offer = offers_[shot->path];
    rows_[bridge_.row()].parents[shot->path] = offer.parent;
    offer.present.aim(offer.proposed, offer.proposed.start, offer.present.end);
    offer.present.log_density = offer.proposed.log_density;
    shot = &offer.present;
  }
  shooter_.write(bridge_, shots, rows_);
  return static_cast<int>(shots.size());
}

// Rounds go on until there have been half as many changes as paths, or too few are accepted.
void Rejoiner::change_parents(const int row) {
  constexpr int kMostRounds = 30;
  constexpr double kLeastAcceptance = 0.002;
  const Generation& before = rows_[row - 1];
  const Vector mean = before.states.lazyProduct(before.chance);
  const Matrix scaled = (before.states.colwise() - mean) * before.chance.cwiseSqrt().asDiagonal();
  Eigen::Index heaviest = 0;
  before.chance.maxCoeff(&heaviest);
  // A long bridge only pays if the model is linear, and the candidates lie where the paths do.
  bridge_ = planner_.join(row, before.states.col(heaviest), product(scaled, scaled.transpose()),
                          !is_linear_ || before.is_spread);
  if (bridge_.pin_count() == 0) return;
  Stream stream(last_.seed, Purpose::backward, row - 1);
  const std::vector<int> candidates = draw_candidates(stream);
  Shots paths;
  for (int path = 0; path < last_.size; ++path) {
    if (!(last_.weights[path] > 0)) continue;
    paths.push_back(&offers_[path].present);
    paths.back()->read(bridge_, rows_, path, rows_[row].parents[path]);
  }
  shooter_.differentiate(bridge_, paths);
  for (int round = 0, changes = 0; round < kMostRounds && 2 * changes < last_.size; ++round) {
    const std::size_t turn = round * (candidates.size() / kMostRounds + 1);
    Shots screened;
    for (const Shot* present : paths) {
      Offer& offer = offers_[present->path];
      offer.parent = candidates[(present->path + turn) % candidates.size()];
      if (passes_screen(offer, stream)) screened.push_back(&offer.proposed);
    }
    changes += try_offers(std::move(screened));
    if (changes < kLeastAcceptance * last_.size * round) break;
  }
}

}  // namespace ipf
