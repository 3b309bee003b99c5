#include "proposals/guided/noise_scale.h"

#include "base/kernels.h"

namespace ipf {

NoiseScale::NoiseScale(const Problem& problem) : problem_(problem) {
  for (const TransitionDerivatives& step : problem.derivatives().steps) {
    runners_.push_back(problem.runner(step.in_noise.tape));
  }
}

bool NoiseScale::select(const Step step, const double* states, const int lanes) {
  const TransitionDerivatives& derivatives = problem_.derivatives().steps[step.kind];
  if (derivatives.additive_noise() || !derivatives.linear_in_noise()) return false;
  kind_ = step.kind;
  lanes_ = lanes;
  on_path_.resize(derivatives.in_noise.positions.size());
  entries_.reserve(on_path_.size());
  for (LaneMatrix* rows : {&ratios_, &effective_, &zeros_})
    rows->reserve(problem_.model.most_noises);
  runners_[kind_].share(problem_.step_inputs(step));
  runners_[kind_].block(states, zeros_.data(), entries_.data(), lanes);
  return true;
}

// A noise may drive several states, so the two diffusions are compared along its gain, the
// direction that the data care about. A noise that the data do not narrow is left as it is.
void NoiseScale::compare(const Guide& guide, const int position) {
  guide_ = &guide;
  position_ = position;
  const Feedback feedback = guide.feedback(position);
  const int noises = feedback.noise_count();
  const std::vector<Position>& positions = problem_.derivatives().steps[kind_].in_noise.positions;
  runners_[kind_].point(guide.path.states.col(position).data(), zeros_.data(), on_path_.data());
  total_.assign(noises, 0);
  for (std::size_t k = 0; k < on_path_.size(); ++k) {
    const auto [i, j] = positions[k];
    total_[j] += feedback.gain(i, j) * on_path_[k];
  }
  for (int j = 0; j < noises; ++j) {
    if (!(feedback.lower(j, j) > 1 && total_[j] > 0)) total_[j] = 0;
    fill_row(ratios_[j], total_[j] == 0 ? 1 : 0, lanes_);
  }
  std::ptrdiff_t entry = 0;
  for (const auto [i, j] : positions) {
    if (total_[j] > 0)
      add_row(ratios_[j], feedback.gain(i, j) / total_[j], entries_[entry], lanes_);
    ++entry;
  }
}

void NoiseScale::substitute(const double* shifts, const double* reference, double* noise,
                            const bool drawing, double* log_density) {
  const Feedback feedback = guide_->feedback(position_);
  const int noises = feedback.noise_count();
  for (int j = noises - 1; j >= 0; --j) {
    const double* column = feedback.lower.col(j).data();
    kernels().combine(effective_[j], row(shifts, j), 0, column + j + 1, effective_[j + 1],
                      noises - j - 1, 1, lanes_);
    kernels().rescale(effective_[j], row(noise, j), drawing ? row(reference, j) : nullptr,
                      ratios_[j], column[j], guide_->path.noise(j, position_), log_density, lanes_);
  }
}

void NoiseScale::draw(const double* shifts, const double* reference, double* noise,
                      double* log_density) {
  substitute(shifts, reference ? reference : zeros_.data(), noise, true, log_density);
}

void NoiseScale::add_density(const double* shifts, const double* noise, double* log_density) {
  substitute(shifts, nullptr, const_cast<double*>(noise), false, log_density);  // only read
}

}  // namespace ipf
