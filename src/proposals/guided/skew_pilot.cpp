#include "proposals/guided/skew_pilot.h"

#include <algorithm>
#include <utility>

#include "path/linearisation.h"

namespace ipf {
namespace {

// With less in the log weight, the likelihood is so precise that no more time is spent on it.
constexpr double kSlightVariance = 0.01;

double lane_mean(const double* values) {
  return ConstVectorView(values, kBlockSize).sum() / kBlockSize;
}

double lane_covariance(const double* a, const double* b) {
  const double mean_a = lane_mean(a), mean_b = lane_mean(b);
  double sum = 0;
  for (int k = 0; k < kBlockSize; ++k) sum += (a[k] - mean_a) * (b[k] - mean_b);
  return sum / (kBlockSize - 1);
}

Vector lane_means(const LaneMatrix& rows) {
  Vector means(rows.count());
  for (Eigen::Index i = 0; i < means.size(); ++i) means[i] = lane_mean(rows[i]);
  return means;
}

Quadratic about_zero(const Quadratic& cost, const Vector& centre) {
  return CostToGo{centre, cost}.at(Vector::Zero(centre.size()).eval().data());
}

class SkewPilot {
 public:
  SkewPilot(const Problem& problem, const std::vector<const Guide*>& guides, GuidedStepper& stepper)
      : problem_(problem),
        guides_(guides),
        state_count_(problem.model.state_count),
        stepper_(stepper),
        skewer_(problem),
        local_(problem),
        score_(problem.runner(problem.derivatives().score)),
        states_(state_count_),
        draws_(std::max(state_count_, problem.model.most_noises)) {}

  Skew fit(const Gaussian& opening, Stream& stream) {
    skew_.rows = {guides_.front()->path.window.first, guides_.back()->path.window.end};
    place(opening, stream);
    for (const Guide* guide : guides_) {
      lay_bends(*guide);
      advance(*guide, stream);
      data_remainders_.push_back(data_remainder(guide->path));
    }
    if (const CostToGo* rest = guides_.back()->path.cost_to_go) {
      rest->cost.subtract_from(log_weight_.data(), states_.data(), rest->centre.data(),
                               draws_.data(), kBlockSize);
    }
    // What the shifts take away is a part of the variance, up to the error in that.
    const double variance = lane_covariance(log_weight_.data(), log_weight_.data());
    const double removed = find_shifts();
    if (!(removed < 2 * variance)) return {};
    choose_persistence(variance - removed);
    return std::move(skew_);
  }

 private:
  void place(const Gaussian& opening, Stream& stream) {
    stream.normals(draws_.data(), opening.rank(), kBlockSize);
    for (int i = 0; i < state_count_; ++i) fill_row(states_[i], opening.mean[i], kBlockSize);
    kernels().multiply_add({states_.data(), kBlockSize, draws_.data(), kBlockSize,
                            opening.root.data(), state_count_, 1, kBlockSize, state_count_,
                            opening.rank(), 1});
    stepper_.extrapolate(*guides_.front(), skew_.rows.first, states_.data(), log_weight_.data(),
                         kBlockSize);
    scale_row(log_weight_.data(), log_weight_.data(), -1, kBlockSize);
  }

  void differentiate(const Path& path, const int place) {
    local_.select(problem_.schedule.step_at(path.window.first, place));
    local_.differentiate(path.states.col(place).data(), path.noise.col(place).data());
  }

  // The guide's sweep is retraced, as it kept no cost ahead but the first.
  void lay_bends(const Guide& guide) {
    const Path& path = guide.path;
    std::vector<SkewStep>& steps = skew_.steps.emplace_back(path.length());
    if (problem_.derivatives().steps[kTimeStep].linear) return;
    for (int place = 0; place < path.length(); ++place) {
      const Step step = problem_.schedule.step_at(path.window.first, place);
      if (step.kind != kTimeStep) continue;
      steps[place].starts_bend = step.index % problem_.control.held_steps == 0;
      if (steps[place].starts_bend) skew_.bends.emplace_back();
      steps[place].bend = static_cast<int>(skew_.bends.size()) - 1;
    }
    const double* end = path.states.col(path.length()).data();
    Quadratic ahead = path.cost_to_go ? path.cost_to_go->at(end) : Quadratic::zero(state_count_);
    local_.add_observations(path.window.first, end, Curvature::newton, ahead);
    for (int place = path.length() - 1; place >= 0; --place) {
      const Feedback feedback = guide.feedback(place);
      Bend* bend = steps[place].starts_bend ? &skew_.bends[steps[place].bend] : nullptr;
      add_outer(view(ahead.curvature), feedback.gain, -1);
      subtract_gains(feedback, feedback.descent.data(), ahead.slope);
      if (bend) bend->after = about_zero(ahead, path.states.col(place + 1));
      differentiate(path, place);
      local_.pull_back(path.states.col(place).data(), path.noise.col(place).data(),
                       Curvature::newton, ahead);
      if (bend) bend->before = about_zero(ahead, path.states.col(place));
    }
  }

  static void subtract_gains(const Feedback& feedback, const double* shift, Vector& slope) {
    for (int j = 0; j < feedback.noise_count(); ++j) slope -= feedback.gain.col(j) * shift[j];
  }

  // To first order, bends that count for k steps would take k times `answer_` from the log weight.
  void advance(const Guide& guide, Stream& stream) {
    const int row = guide.path.window.first;
    const LaneMatrix* held = nullptr;
    const auto take_step = [&](const Step step, Runner& runner, const double* from, double* next) {
      const Feedback feedback = guide.feedback(step.place);
      stream.normals(draws_.data(), feedback.noise_count(), kBlockSize);
      stepper_.steer(guide, step, runner, from, draws_.data(), next, log_ratio_.data(), kBlockSize);
      const SkewStep& here = skew_.at(step);
      if (here.starts_bend) {
        Bend& bend = skew_.bends[here.bend];
        bend.mean =
            lane_means(skewer_.find_remainders(bend, step, from, stepper_.landing(), kBlockSize));
        held = &skewer_.hold(bend, kBlockSize);
      }
      for (int j = 0; here.bend >= 0 && j < feedback.noise_count(); ++j) {
        kernels().add_products(answer_.data(), 1 / feedback.lower(j, j), draws_[j], (*held)[j], 1,
                               kBlockSize);
      }
    };
    const Block block{states_.data(), log_weight_.data(), 0, kBlockSize};
    Failures ignored;  // a lost pilot leaves the variance undefined
    fill_row(log_ratio_.data(), 0, kBlockSize);
    stepper_.stepper().advance(row, block, std::cref(take_step), ignored);
    stepper_.stepper().observe(row, block, ignored);
    add_row(log_weight_.data(), -1, log_ratio_.data(), kBlockSize);
    step_count_ += guide.path.length();
  }

  // Its mean over the pilots, which have just come to the row.
  Vector data_remainder(const Path& path) {
    const Schedule& schedule = problem_.schedule;
    const int row = path.window.first;
    if (problem_.derivatives().linear_observations) return Vector::Zero(state_count_);
    CostToGo data{path.states.col(path.length()), Quadratic::zero(state_count_)};
    local_.add_observations(row, data.centre.data(), Curvature::newton, data.cost);
    Vector remainder = -data.at(lane_means(states_).data()).slope;
    for (int record = schedule.first_record[row]; record < schedule.first_record[row + 1];
         ++record) {
      score_.share(problem_.record_inputs(row, record));
      score_.block(states_.data(), nullptr, draws_.data(), kBlockSize);
      for (int i = 0; i < state_count_; ++i) remainder[i] -= lane_mean(draws_[i]);
    }
    return remainder;
  }

  // The sweep's recursion for a slope, on the mean remainders. Returns the shifts' sum of squares.
  double find_shifts() {
    Vector slope = Vector::Zero(state_count_), earlier;
    double squares = 0;
    for (std::size_t k = guides_.size(); k-- > 0;) {
      slope += data_remainders_[k];
      for (int place = guides_[k]->path.length() - 1; place >= 0; --place) {
        const Feedback feedback = guides_[k]->feedback(place);
        SkewStep& step = skew_.steps[k][place];
        differentiate(guides_[k]->path, place);
        step.shift.setZero(feedback.noise_count());
        local_.in_noise().add_transposed_product(slope.data(), step.shift.data());
        solve_lower(feedback.lower, step.shift.data());
        squares += step.shift.squaredNorm();
        subtract_gains(feedback, step.shift.data(), slope);
        earlier.setZero(state_count_);
        local_.in_state().add_transposed_product(slope.data(), earlier.data());
        slope.swap(earlier);
        if (step.bend >= 0) slope += skew_.bends[step.bend].mean;
      }
    }
    return squares;
  }

  // By least squares, if the bends would take a greater share of the variance than of the time.
  void choose_persistence(const double variance) {
    const double covariance = lane_covariance(log_weight_.data(), answer_.data());
    const double best = covariance / lane_covariance(answer_.data(), answer_.data());
    const auto bends = static_cast<double>(skew_.bends.size());
    const bool pays = variance > kSlightVariance && best > 0 &&
                      best * covariance > variance * bends / (bends + step_count_);
    skew_.persistence = pays ? best : 0;
  }

  const Problem problem_;
  const std::vector<const Guide*>& guides_;
  const int state_count_;
  GuidedStepper& stepper_;
  Skewer skewer_;
  Linearisation local_;
  Runner score_;
  Skew skew_;
  std::vector<Vector> data_remainders_;  // by row
  int step_count_ = 0;
  LaneMatrix states_, draws_, log_weight_{1}, log_ratio_{1}, answer_{1};
};

}  // namespace

// A constant's guide is moved to its mean by the plan itself.
bool can_skew(const Problem& problem) {
  const Model& model = problem.model;
  const TransitionDerivatives& step = problem.derivatives().steps[kTimeStep];
  return problem.control.held_steps > 0 &&
         !(step.linear && problem.derivatives().linear_observations) && step.additive_noise() &&
         !model.has_unknown_constant && model.equations.exact.empty() &&
         !problem.parameters.functions;
}

Skew fit_skew(const Problem& problem, const std::vector<const Guide*>& guides,
              const Gaussian& opening, GuidedStepper& stepper, Stream& stream) {
  return SkewPilot(problem, guides, stepper).fit(opening, stream);
}

}  // namespace ipf
