#include "proposals/guided/guided_stepper.h"

#include <array>
#include <cmath>

#include "base/splitmix.h"
#include "path/feedback.h"

namespace ipf {

GuidedStepper::GuidedStepper(const Problem& problem, Workers& workers)
    : model_(problem.model),
      schedule_(problem.schedule),
      state_count_(problem.model.state_count),
      most_noises_(problem.model.most_noises),
      stepper_(problem, workers),
      array_rqmc_(problem),
      scale_(problem),
      skewer_(problem),
      reference_(most_noises_),
      noise_(most_noises_),
      spare_noise_(most_noises_),
      landing_(state_count_),
      trial_(state_count_),
      label_(1),
      place_(1) {}

// Where the step would take each particle with the guide's reference noise. The runner gets their
// true number, as the user's own code would be called for the padding too.
void GuidedStepper::land(const Guide& guide, const int position, Runner& runner,
                         const double* states, const int particles, const bool again) {
  const int lanes = padded(particles);
  for (int j = 0; j < most_noises_; ++j) {
    fill_row(spare_noise_[j], guide.path.noise(j, position), lanes);
  }
  if (again) {
    runner.block_again(states, spare_noise_.data(), landing_.data(), lanes);
  } else {
    runner.block(states, spare_noise_.data(), landing_.data(), particles);
  }
  if (!guide.log_scale.covers(position)) return;
  guide.log_scale.apply(guide.path.states.col(position + 1).data(), landing_.data(), lanes);
}

// On the scale of logarithms the noise is the same for all.
bool GuidedStepper::needs_scale(const Guide& guide, const Step step, const double* states,
                                const int lanes) {
  return !guide.log_scale.covers(guide.path.position(step)) && scale_.select(step, states, lanes);
}

void GuidedStepper::draw_uniforms(const Move& move, const Mixture& mixture, const int dimension,
                                  double* out) const {
  const std::uint64_t particle = std::uint64_t{kBlockSize} * move.block.index;
  mixture.spreading.lattice->fill(dimension, particle * mixture.tries + move.attempt, mixture.tries,
                                  out, padded(move.block.lanes));
}

// Antithetic partners are neighbours, which after resampling tend to share an ancestor.
const double* GuidedStepper::draw_reference(const Move& move, const Mixture& mixture,
                                            const Step step, const double* states) {
  const int lanes = padded(move.block.lanes), noises = model_.noise_count(step.kind);
  if (mixture.spreading.lattice) {
    const auto next_dimension = [&](int, double* out) {
      if (drawn_ == 0) {
        std::copy_n(place_.data(), lanes, out);
      } else {
        draw_uniforms(move, mixture, drawn_, out);
      }
      ++drawn_;
      kernels().normal_quantiles(out, lanes);
    };
    if (noises > 0 && schedule_.segments[step.segment].step_count > 1) {
      return array_rqmc_.draw(step, std::cref(next_dimension), move.stream, move.block.lanes);
    }
    for (int j = 0; j < noises; ++j) next_dimension(j, reference_[j]);
  } else if (mixture.spreading.leg_direction && step.kind == kTimeStep && noises > 0) {
    return array_rqmc_.draw(step, states, mixture.spreading.leg_direction, move.stream,
                            move.block.lanes);
  } else if (mixture.spreading.antithetic) {
    move.stream.normals(spare_noise_.data(), noises, lanes / 2);
    for (int j = 0; j < noises; ++j) kernels().mirror(reference_[j], spare_noise_[j], lanes);
  } else {
    move.stream.normals(reference_.data(), noises, lanes);
  }
  return reference_.data();
}

void GuidedStepper::steer(const Guide& guide, const Step step, Runner& runner, const double* states,
                          const double* reference, double* next, double* log_ratio,
                          const int particles, const Skew* skew) {
  const int position = guide.path.position(step), lanes = padded(particles);
  const Feedback feedback = guide.feedback(position);
  const int noises = feedback.noise_count();
  land(guide, position, runner, states, particles, false);
  if (needs_scale(guide, step, states, lanes)) {
    scale_.compare(guide, position);
    add_shift(feedback, nullptr, landing_.data(), spare_noise_.data(), lanes);
    scale_.draw(spare_noise_.data(), reference, noise_.data(), log_ratio);
  } else {
    const double* base =
        skew ? skewer_.shifted(*skew, guide, step, states, landing_.data(), reference, lanes)
             : reference;
    add_shift(feedback, base, landing_.data(), noise_.data(), lanes);
    solve_noise(feedback, noise_.data(), lanes);
    shift_row(log_ratio, log_ratio, feedback.log_det, lanes);
    if (reference) kernels().add_products(log_ratio, -0.5, reference, reference, noises, lanes);
  }
  kernels().add_products(log_ratio, 0.5, noise_.data(), noise_.data(), noises, lanes);
  runner.block_again(states, noise_.data(), next, lanes);
}

void GuidedStepper::extrapolate(const Guide& guide, const int row, const double* states,
                                double* out, const int particles) {
  const int position = guide.path.offset(row), lanes = padded(particles);
  land(guide, position, stepper_.runner_for(schedule_.step_at(row, 0)), states, particles, false);
  fill_row(out, 0, lanes);
  guide.outlook(row).subtract_from(out, landing_.data(), guide.path.states.col(position + 1).data(),
                                   landing_.data(), lanes);
}

void GuidedStepper::rehearse(const Guide& guide, const double* states, double* out,
                             const int particles) {
  const int row = guide.path.window.first, lanes = padded(particles);
  if (guide.log_scale.covers(0)) return extrapolate(guide, row, states, out, particles);
  std::copy_n(states, trial_.size(), trial_.data());
  fill_row(out, 0, lanes);
  const Block block{trial_.data(), out, 0, particles};
  std::array<double, kBlockSize> log_ratio{};
  const auto take_step = [&](const Step step, Runner& runner, const double* from, double* next) {
    steer(guide, step, runner, from, nullptr, next, log_ratio.data(), particles);
  };
  Failures ignored;
  stepper_.advance(row, block, std::cref(take_step), ignored);
  stepper_.observe(row, block, ignored);
  add_row(out, -1, log_ratio.data(), lanes);
  if (const CostToGo* cost_to_go = guide.path.cost_to_go) {
    cost_to_go->cost.subtract_from(out, trial_.data(), cost_to_go->centre.data(), trial_.data(),
                                   lanes);
  }
}

void GuidedStepper::move(const Move& move, const Mixture& mixture, const double* log_shares) {
  if (mixture.tries == 1) return try_once(move, mixture, log_shares);
  const std::size_t noise_rows =
      static_cast<std::size_t>(schedule_.length(move.row)) * most_noises_;
  const auto tilt = [&](const Block& block, const double sign) {
    if (!mixture.tilt) return;
    alignas(64) std::array<double, kBlockSize> values;
    mixture.tilt(block.states, values.data(), trial_.data(), padded(block.lanes));
    add_row(block.log_weight, sign, values.data(), padded(block.lanes));
  };
  multiple_try_.run(move, mixture.tries, state_count_, noise_rows, [&](const Move& attempt) {
    try_once(attempt, mixture, log_shares);
    tilt(attempt.block, 1);
  });
  tilt(move.block, -1);
}

void GuidedStepper::try_once(const Move& move, const Mixture& mixture, const double* log_shares) {
  drawn_ = 0;
  if (mixture.spreading.lattice) draw_uniforms(move, mixture, 0, place_.data());
  if (mixture.size() == 0) {
    move_unguided(move, mixture);
  } else if (mixture.size() == 1 && mixture.defensive_share == 0) {
    move_with_one(move, mixture);
  } else {
    move_with_many(move, mixture, log_shares);
  }
  move.block.discard_undefined();
  stepper_.observe(move.row, move.block, move.failures);
}

void GuidedStepper::move_unguided(const Move& move, const Mixture& mixture) {
  const auto take_step = [&](const Step step, Runner& runner, const double* states, double* next) {
    const double* noise = draw_reference(move, mixture, step, states);
    runner.block(states, noise, next, move.block.lanes);
    move.keep_noise(step, noise, model_);
  };
  stepper_.advance(move.row, move.block, std::cref(take_step), move.failures);
}

// log w = -|u|^2 / 2 + |xi|^2 / 2 + log |du / dxi|, and the data's density follows.
void GuidedStepper::move_with_one(const Move& move, const Mixture& mixture) {
  const Guide& guide = *mixture.guides.front();
  const int lanes = padded(move.block.lanes);
  std::array<double, kBlockSize> log_ratio;
  fill_row(log_ratio.data(), 0, lanes);
  const auto take_step = [&](const Step step, Runner& runner, const double* states, double* next) {
    const double* reference = draw_reference(move, mixture, step, states);
    steer(guide, step, runner, states, reference, next, log_ratio.data(), move.block.lanes,
          mixture.skew);
    move.keep_noise(step, noise_.data(), model_);
  };
  stepper_.advance(move.row, move.block, std::cref(take_step), move.failures);
  add_row(move.block.log_weight, -1, log_ratio.data(), lanes);
}

// Labels each lane with its guide, or with the number of guides if it is defensive. The uniforms
// are evenly spread, so that each component gets close to its share. What is left of each is
// uniform again, and serves as the lattice's first dimension.
void GuidedStepper::assign_components(const Move& move, const Mixture& mixture,
                                      const double* log_shares) {
  const int lanes = padded(move.block.lanes);
  if (!mixture.spreading.lattice)
    kernels().progression(place_.data(), move.stream.bits(), kGolden, lanes);
  kernels().pick(label_.data(), place_.data(), log_shares, mixture.size(), lanes);
}

// Each guide offers a noise for the reference draws, and each lane takes its own component's. Then
// each guide adds its density of the noise that was taken, and the dynamics add theirs.
void GuidedStepper::step_with_many(const Mixture& mixture, const Step step, Runner& runner,
                                   const double* states, const double* reference, double* next,
                                   const int particles) {
  const int lanes = padded(particles), count = mixture.size(),
            noises = model_.noise_count(step.kind);
  const bool scaled = needs_scale(*mixture.guides.front(), step, states, lanes);
  const auto shift_of = [&](const int g) { return shifts_[std::ptrdiff_t{g} * most_noises_]; };
  for (int j = 0; j < noises; ++j) shift_row(noise_[j], row(reference, j), 0, lanes);
  for (int g = 0; g < count; ++g) {
    const Guide& guide = *mixture.guides[g];
    const int position = guide.path.position(step);
    const Feedback feedback = guide.feedback(position);
    land(guide, position, runner, states, particles, g > 0);
    add_shift(feedback, nullptr, landing_.data(), shift_of(g), lanes);
    if (scaled) {
      scale_.compare(guide, position);
      scale_.draw(shift_of(g), reference, spare_noise_.data(),
                  trial_.data());  // density unused
    } else {
      for (int j = 0; j < noises; ++j) {
        sum_rows(spare_noise_[j], row(reference, j), 1, row(shift_of(g), j), lanes);
      }
      solve_noise(feedback, spare_noise_.data(), lanes);
    }
    for (int j = 0; j < noises; ++j)
      kernels().copy_where(noise_[j], spare_noise_[j], label_.data(), g, lanes);
  }
  runner.block_again(states, noise_.data(), next, lanes);
  kernels().add_products(log_ratios_[count], -0.5, noise_.data(), noise_.data(), noises, lanes);
  for (int g = 0; g < count; ++g) {
    const int position = mixture.guides[g]->path.position(step);
    if (scaled) {
      scale_.compare(*mixture.guides[g], position);
      scale_.add_density(shift_of(g), noise_.data(), log_ratios_[g]);
      continue;
    }
    const Feedback feedback = mixture.guides[g]->feedback(position);
    for (int j = 0; j < noises; ++j) {
      kernels().combine(spare_noise_[j], row(shift_of(g), j), 0, &feedback.lower.col(j).data()[j],
                        noise_[j], noises - j, 1, lanes);
    }
    kernels().add_products(log_ratios_[g], -0.5, spare_noise_.data(), spare_noise_.data(), noises,
                           lanes);
    shift_row(log_ratios_[g], log_ratios_[g], feedback.log_det, lanes);
  }
}

// The weight divides by the density of the whole mixture.
void GuidedStepper::move_with_many(const Move& move, const Mixture& mixture,
                                   const double* log_shares) {
  const int count = mixture.size(), lanes = padded(move.block.lanes);
  shifts_.reserve(static_cast<std::size_t>(count) * most_noises_ + 1);
  log_ratios_.reserve(count + 1);
  assign_components(move, mixture, log_shares);
  for (int g = 0; g <= count; ++g) fill_row(log_ratios_[g], 0, lanes);
  const double* log_prior = log_ratios_[count];
  const auto take_step = [&](const Step step, Runner& runner, const double* states, double* next) {
    const double* reference = draw_reference(move, mixture, step, states);
    step_with_many(mixture, step, runner, states, reference, next, move.block.lanes);
    move.keep_noise(step, noise_.data(), model_);
  };
  stepper_.advance(move.row, move.block, std::cref(take_step), move.failures);

  double* log_mixture = label_.data();
  shift_row(log_mixture, log_prior, 0, lanes);
  add_row(log_mixture, 1, row(log_shares, count), lanes);
  for (int g = 0; g < count; ++g) {
    add_row(log_ratios_[g], 1, row(log_shares, g), lanes);
  }
  kernels().log_sum(log_mixture, log_mixture, log_ratios_.data(), kBlockSize, count, lanes);
  sum_rows(log_ratios_[0], log_prior, -1, log_mixture, lanes);
  add_row(move.block.log_weight, 1, log_ratios_[0], lanes);
}

}  // namespace ipf
