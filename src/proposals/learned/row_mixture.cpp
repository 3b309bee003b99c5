#include "proposals/learned/row_mixture.h"

#include <cmath>

#include "base/splitmix.h"

namespace ipf {

double RowMixture::kicked_share() const {
  double sum = 0;
  for (const Kick& kick : kicks) sum += kick.shares.sum();
  return sum;
}

void RowMixture::scale_shares(const double by) {
  guided_share *= by;
  for (Kick& kick : kicks) kick.shares *= by;
}

void RowMixture::drop_guides() {
  guides.clear();
  guided_share = 0;
}

MixtureStepper::MixtureStepper(const Problem& problem, Workers& workers)
    : problem_(problem),
      noise_count_(problem.model.equations.increment_noise_count),
      stepper_(problem, workers),
      halfway_(problem.model.state_count) {}

void MixtureStepper::choose_parts(const Lanes& uniform, const RowMixture& mixture,
                                  const int lanes) {
  for (int lane = 0; lane < lanes; ++lane) is_guided_[lane] = uniform[lane] < mixture.guided_share;
  kicked_.clear();
  const double unkicked = 1 - mixture.kicked_share();
  if (mixture.kicks.empty()) return;
  std::array<int, kBlockSize> chosen;
  int count = 0;
  for (int lane = 0; lane < lanes; ++lane) {
    chosen[count] = lane;
    count += uniform[lane] >= unkicked;
  }
  for (int i = 0; i < count; ++i) {
    double rest = uniform[chosen[i]] - unkicked;
    for (int k = 0; rest >= 0 && k < static_cast<int>(mixture.kicks.size()); ++k) {
      const Vector& shares = mixture.kicks[k].shares;
      for (int place = 0; rest >= 0 && place < shares.size(); rest -= shares[place++]) {
        if (rest < shares[place]) kicked_.push_back({chosen[i], k, place});
      }
    }
  }
}

void MixtureStepper::steer(const StepGuide& guide, const double* states, double* noise,
                           const int lanes) {
  const auto count = static_cast<int>(guide.offsets.size());
  Lanes shift;
  for (int j = count - 1; j >= 0; --j) {
    kernels().combine(shift.data(), nullptr, guide.offsets[j], guide.gains.col(j).data(), states,
                      problem_.model.state_count, -1, lanes);
    kernels().combine(shift.data(), shift.data(), 0, guide.lower.col(j).data() + j + 1,
                      row(noise, j + 1), count - j - 1, -1 / guide.lower(j, j), lanes);
    kernels().steer(row(noise, j), shift.data(), guide.lower(j, j), is_guided_.data(),
                    log_guides_.data(), lanes);
  }
  shift_row(log_guides_.data(), log_guides_.data(), log_determinant(const_view(guide.lower)),
            lanes);
}

void MixtureStepper::kick_lanes(const RowMixture& mixture, const int place, Stream& stream,
                                Lanes& is_usual) {
  for (const Choice& choice : kicked_) {
    const Kick& kick = mixture.kicks[choice.kick];
    const bool may_repeat = kick.repeats && place < choice.place && kick.shares[place] > 0;
    if (place != choice.place && !(may_repeat && stream.uniform() < Kick::kRepeat)) continue;
    for (int j = 0; j < noise_count_; ++j) {
      double& noise = row(stepper_.noise(), j)[choice.lane];
      noise = kick.means[j] + kick.sds[j] * noise;
    }
    is_usual[choice.lane] = 0;
  }
}

// The guides after a kick have the density of them all, less that of those so far.
void MixtureStepper::weigh_kicks(const RowMixture& mixture, const int place, const int places,
                                 const int lanes) {
  for (int k = 0; k < static_cast<int>(mixture.kicks.size()); ++k) {
    const Kick& kick = mixture.kicks[k];
    double* out = log_parts[1 + k * places + place];
    if (kick.repeats && place == 0) fill_row(log_earlier_[k], 0, lanes);
    if (kick.shares[place] == 0) {
      fill_row(out, -kInf, lanes);
      continue;
    }
    Lanes log_ratio, score;
    fill_row(log_ratio.data(), -std::log(kick.sds.prod()), lanes);
    for (int j = 0; j < noise_count_; ++j) {
      if (kick.means[j] == 0 && kick.sds[j] == 1) continue;
      const double* own = row(stepper_.noise(), j);
      kernels().combine(score.data(), own, -kick.means[j], nullptr, nullptr, 0, 1 / kick.sds[j],
                        lanes);
      kernels().add_products(log_ratio.data(), -0.5, score.data(), score.data(), 1, lanes);
      kernels().add_products(log_ratio.data(), 0.5, own, own, 1, lanes);
    }
    const double less = -1;
    kernels().combine(out, log_ratio.data(), std::log(kick.shares[place]), &less,
                      log_guides_.data(), kick.is_then_guided(), 1, lanes);
    if (!kick.repeats) continue;
    add_row(out, 1, log_earlier_[k], lanes);
    shift_row(log_ratio.data(), log_ratio.data(), std::log(Kick::kRepeat), lanes);
    fill_row(score.data(), std::log1p(-Kick::kRepeat), lanes);
    log_add(log_ratio.data(), score.data(), lanes);
    add_row(log_earlier_[k], 1, log_ratio.data(), lanes);
  }
}

void MixtureStepper::move(const Move& move, const RowMixture& mixture, const Watch* watch,
                          const Lattice* lattice) {
  const int lanes = padded(move.block.lanes);
  const bool keeps = watch != nullptr && !mixture.kicks.empty();
  const int places = problem_.schedule.length(move.row),
            parts = 1 + places * static_cast<int>(mixture.kicks.size());
  log_parts.reserve(parts);
  log_earlier_.reserve(mixture.kicks.size());
  if (keeps) noises_.reserve(std::size_t{1} * places * noise_count_);
  // The lanes' uniforms are evenly spread, and each alone is uniform.
  const std::uint64_t first_point = std::uint64_t{1} * move.block.index * kBlockSize;
  Lanes uniform;
  if (lattice) {
    lattice->fill(problem_.unknowns(move.row), first_point, 1, uniform.data(), lanes);
  } else {
    kernels().progression(uniform.data(), move.stream.bits(), kGolden, lanes);
  }
  choose_parts(uniform, mixture, lanes);
  fill_row(log_guides_.data(), 0, lanes);
  int stage = 0, dimension = 0;
  const auto draw = [&](double* noise, const int count) {
    if (!lattice) return move.stream.normals(noise, count, lanes);
    for (int j = 0; j < count; ++j) {
      lattice->fill(dimension++, first_point, 1, row(noise, j), lanes);
      kernels().normal_quantiles(row(noise, j), lanes);
    }
  };
  const auto take_step = [&](const Step step, Runner& runner, const double* states, double* next) {
    const int count = problem_.model.noise_count(step.kind);
    const bool has_increments = step.kind != kInitialStep && count > 0 && noise_count_ > 0;
    const int first = has_increments ? noise_count_ : count;
    double *noise = stepper_.noise(), *brownian = row(noise, first);
    Lanes is_usual;
    if (watch) fill_row(is_usual.data(), 1, kBlockSize);
    draw(noise, first);
    kick_lanes(mixture, step.place, move.stream, is_usual);
    if (!mixture.guides.empty()) steer(mixture.guides[stage], states, noise, lanes);
    if (!mixture.kicks.empty()) weigh_kicks(mixture, step.place, places, lanes);
    for (const Choice& choice : kicked_) {
      if (choice.place == step.place)
        is_guided_[choice.lane] = mixture.kicks[choice.kick].is_then_guided();
    }
    if (keeps && has_increments) {
      std::copy_n(noise, first * kBlockSize, noises_[std::ptrdiff_t{step.place} * first]);
    }
    const bool is_watched = watch && *watch;
    if (first < count && (is_watched || !mixture.guides.empty())) {
      std::fill_n(brownian, (count - first) * kBlockSize, 0.0);
      runner.block(states, noise, halfway_.data(), lanes);
      if (is_watched) (*watch)(stage, {states, noise, halfway_.data(), first, &runner, is_usual});
      ++stage;
    }
    draw(brownian, count - first);
    if (first < count && !mixture.guides.empty())
      steer(mixture.guides[stage], halfway_.data(), brownian, lanes);
    runner.block(states, noise, next, lanes);
    if (is_watched && first < count)
      (*watch)(stage, {halfway_.data(), brownian, next, count - first, nullptr, is_usual});
    if (is_watched && first == count)
      (*watch)(stage, {states, noise, next, count, &runner, is_usual});
    ++stage;
  };
  stepper_.advance(move.row, move.block, std::cref(take_step), move.failures);
  stepper_.observe(move.row, move.block, move.failures);

  fill_row(log_mixture.data(), std::log(1 - mixture.guided_share - mixture.kicked_share()), lanes);
  shift_row(log_parts[0], log_guides_.data(), std::log(mixture.guided_share), lanes);
  for (int part = 1; part < parts; ++part) {
    if (mixture.kicks[(part - 1) / places].is_then_guided())
      add_row(log_parts[part], 1, log_guides_.data(), lanes);
  }
  if (parts > 1 || mixture.guided_share > 0) {
    kernels().log_sum(log_mixture.data(), log_mixture.data(), log_parts.data(), kBlockSize, parts,
                      lanes);
  }
  add_row(move.block.log_weight, -1, log_mixture.data(), lanes);
  move.block.discard_undefined();
}

}  // namespace ipf
