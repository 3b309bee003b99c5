#include "proposals/guided/skew.h"

#include "base/kernels.h"

namespace ipf {
namespace {

// out += sign * the cost's slope at each lane of `states`.
void add_slopes(const Quadratic& cost, const double sign, const double* states, double* out,
                const int lanes) {
  const auto count = static_cast<int>(cost.slope.size());
  for (int i = 0; i < count; ++i) shift_row(row(out, i), row(out, i), sign * cost.slope[i], lanes);
  kernels().multiply_add({out, kBlockSize, states, kBlockSize, cost.curvature.data(), 1, count,
                          lanes, count, count, sign});
}

}  // namespace

// The noise is additive, so neither derivative depends on it.
const LaneMatrix& Skewer::find_remainders(const Bend& bend, const Step step, const double* states,
                                          const double* landing, const int lanes) {
  const int count = problem_.model.state_count;
  if (!slope_) {
    const TransitionDerivatives& derivatives = problem_.derivatives().steps[kTimeStep];
    slope_.emplace(derivatives.slope, problem_.parameters);
    in_noise_.emplace(derivatives.in_noise, problem_.parameters);
    adjoint_.reserve(count);
    remainders_.reserve(count);
    held_.reserve(problem_.model.most_noises);
  }
  const Inputs inputs = problem_.step_inputs(step);
  in_noise_->evaluate(inputs, nullptr);
  for (int i = 0; i < count; ++i) fill_row(adjoint_[i], 0, lanes);
  add_slopes(bend.after, 1, landing, adjoint_.data(), lanes);
  slope_->share(inputs);
  slope_->block(states, held_.data(), remainders_.data(), lanes, adjoint_.data());
  add_slopes(bend.before, -1, states, remainders_.data(), lanes);
  return remainders_;
}

const LaneMatrix& Skewer::hold(const Bend& bend, const int lanes) {
  for (std::size_t j = 0; j < held_.count(); ++j) fill_row(held_[j], 0, lanes);
  in_noise_->for_each([&](const int i, const int j, const double b) {
    kernels().combine(held_[j], held_[j], -b * bend.mean[i], &b, remainders_[i], 1, 1, lanes);
  });
  return held_;
}

// A slope g asks for the shift L^-1 B' g. For the bend, the diagonal of L is near enough.
const double* Skewer::shifted(const Skew& skew, const Guide& guide, const Step step,
                              const double* states, const double* landing, const double* reference,
                              const int lanes) {
  const SkewStep& here = skew.at(step);
  const Feedback feedback = guide.feedback(guide.path.position(step));
  const bool bends = here.bend >= 0 && skew.persistence > 0;
  if (bends && here.starts_bend) {
    find_remainders(skew.bends[here.bend], step, states, landing, lanes);
    hold(skew.bends[here.bend], lanes);
  }
  shifted_.reserve(problem_.model.most_noises);
  for (int j = 0; j < feedback.noise_count(); ++j) {
    const double factor = skew.persistence / feedback.lower(j, j);
    kernels().combine(shifted_[j], row(reference, j), here.shift[j], &factor,
                      bends ? held_[j] : nullptr, bends ? 1 : 0, 1, lanes);
  }
  return shifted_.data();
}

}  // namespace ipf
