#include "proposals/sparse/sparse_sweep.h"

#include <algorithm>
#include <cmath>
#include <cstdint>

namespace ipf {

SparseSweep::SparseSweep(const Problem& problem, Workers& workers)
    : problem_(problem),
      workers_(workers),
      tapes_(problem),
      arguments_(problem.derivatives().argument_count, problem.model.state_count,
                 problem.derivatives().argument_jacobian.positions),
      adjoint_(problem.model.state_count) {}

void SparseSweep::start(const Neighbourhood& shape, const Curvature kind) {
  const int states = problem_.model.state_count;
  shape_ = &shape;
  kind_ = kind;
  is_sharp_ = false;
  curvature_.assign(shape.near.size(), 0);
  spare_.resize(curvature_.size());
  dense_.assign(workers_.threads(),
                std::vector<double>(std::max(states, problem_.model.most_noises)));
  slope_.setZero(states);
  news_.setZero(states);
}

bool SparseSweep::build(SparseGuide& guide, const Window rows, const bool newton) {
  const Path& path = guide.path;
  start(*guide.shape, newton ? Curvature::newton : Curvature::gauss_newton);
  guide.decrement = 0;
  for (int row = rows.end - 1; row >= rows.first; --row) {
    SparseOutlook& outlook = guide.outlooks[row - path.window.first];
    add_observations(row, path.states.col(path.offset(row + 1)).data());
    if (row == rows.end - 1) news_ = slope_;
    for (int place = problem_.schedule.length(row) - 1; place >= 0; --place) {
      SparseFeedback& feedback = guide.feedback[path.offset(row) + place];
      const Step step = problem_.schedule.step_at(row, place);
      if (!step_back(path, step, feedback, place == 0 ? &outlook : nullptr)) return false;
      guide.decrement += feedback.descent.squaredNorm() / 2;
    }
    outlook.news = news_;
  }
  return std::isfinite(guide.decrement);
}

double SparseSweep::log_determinant(const Path& path, const Neighbourhood& shape,
                                    const bool newton) {
  start(shape, newton ? Curvature::exact : Curvature::gauss_newton);
  SparseFeedback feedback;
  double sum = 0;
  for (int row = path.window.end - 1; row >= path.window.first; --row) {
    add_observations(row, path.states.col(path.offset(row + 1)).data());
    for (int place = problem_.schedule.length(row) - 1; place >= 0; --place) {
      if (!step_back(path, problem_.schedule.step_at(row, place), feedback, nullptr)) return kNaN;
      sum += feedback.log_det;
    }
  }
  return sum;
}

// Jobs that cannot be divided go first, and parts of the rows fill the time that they leave.
void SparseSweep::share_out(const std::initializer_list<Job> jobs, const RowsJob& rows_job) {
  constexpr int kPartsPerThread = 4;
  constexpr double kEntriesPerRowOperation = 3;
  const int whole = static_cast<int>(jobs.size()),
            parts = rows_job ? kPartsPerThread * workers_.threads() : 0;
  const auto edge = [&](const std::int64_t part) {
    return static_cast<int>(part * shape_->near.rows() / parts);
  };
  const double cost = shape_->near.size() / kEntriesPerRowOperation / (whole + parts);
  workers_.for_each(whole + parts, cost, [&](const int index, const int thread) {
    if (index < whole) return jobs.begin()[index]();
    rows_job(edge(index - whole), edge(index - whole + 1), dense_[thread].data());
  });
}

// Takes the step's noise out of the cost ahead, and carries what is left to the step's start.
bool SparseSweep::step_back(const Path& path, const Step step, SparseFeedback& feedback,
                            SparseOutlook* outlook) {
  const Inputs inputs = problem_.step_inputs(step);
  const StepPatterns& patterns = shape_->steps[step.kind];
  const double* state = path.states.col(path.position(step)).data();
  const double* noise = path.noise.col(path.position(step)).data();
  SparseMatrix &in_noise = tapes_.in_noise[step.kind], &in_state = tapes_.in_state[step.kind],
               &hessian = tapes_.step_curvature[step.kind];
  const TransitionDerivatives& derivatives = problem_.derivatives().steps[step.kind];
  const bool is_curved = kind_ >= Curvature::newton && !derivatives.linear;
  has_noise_hessians_ = kind_ == Curvature::exact && !derivatives.additive_noise();
  if (has_noise_hessians_) {
    SparseMatrix &twice = tapes_.noise_curvature[step.kind],
                 &once = tapes_.mixed_curvature[step.kind];
    for (SparseMatrix* part : {&twice, &once}) part->evaluate(inputs, state, noise, slope_.data());
    patterns.noise_curvature.read(twice.values(), 1, noise_curvature_);
    patterns.mixed.read(once.values(), 1, mixed_);
  }
  in_noise.evaluate(inputs, state, noise);
  patterns.in_noise.read(in_noise.values(), 1, spread_);
  patterns.in_noise_flipped.read(in_noise.values(), 1, spread_flipped_);
  gain_.resize(patterns.gain.size());
  share_out({}, [&](const int first, const int end, double* dense) {
    load_gain(patterns, first, end, dense);
  });

  bool is_definite = false;
  const auto find_factor = [&] { is_definite = factor(patterns, feedback); };
  const auto differentiate = [&] {
    in_state.evaluate(inputs, state, noise);
    patterns.in_state_flipped.read(in_state.values(), 1, in_state_flipped_);
  };
  share_out({find_factor, differentiate});
  if (!is_definite) return false;
  share_out({}, [&](const int first, const int end, double* dense) {
    solve_right(patterns, feedback.inverse_pivots, gain_.data(), first, end, dense);
  });

  const auto carry_slope = [&] {
    feedback.descent = ConstVectorView(noise, patterns.lower.rows()).reverse();
    absorb(patterns, feedback.inverse_pivots, feedback.descent, slope_);
    if (outlook) outlook->slope = slope_;
    pull_back(patterns, slope_);
    if (is_curved) hessian.evaluate(inputs, state, noise, adjoint_.data());
  };
  const auto keep_feedback = [&] {
    patterns.steering.read(gain_, -1, feedback.steering);
    patterns.coupling.read(lower_, -1, feedback.coupling);
  };
  share_out({carry_slope, keep_feedback}, [&](const int first, const int end, double* dense) {
    eliminate(patterns, first, end, dense);
  });
  if (outlook) outlook->curvature.assign(curvature_.begin(), curvature_.end());

  const auto carry_news = [&] {
    Vector unused = Vector::Zero(patterns.lower.rows());
    absorb(patterns, feedback.inverse_pivots, unused, news_);
    pull_back(patterns, news_);
  };
  share_out({carry_news}, [&](const int first, const int end, double* dense) {
    pull_back(patterns, first, end, dense);
  });
  curvature_.swap(spare_);
  if (has_noise_hessians_) couple(patterns, feedback.inverse_pivots);
  for (Vector* by_noise : {&feedback.inverse_pivots, &feedback.descent}) {
    std::reverse(by_noise->data(), by_noise->data() + by_noise->size());
  }
  if (is_curved)
    hessian.for_each([&](const int i, const int j, const double h) { add_curvature(i, j, h); });
  workers_.poll();
  return true;
}

// An observation that is missing, or at the edge of its support, is passed over.
void SparseSweep::add_curvature(const int i, const int j, const double value) {
  const int place = shape_->near.find(i, j);
  if (place >= 0 && std::isfinite(value)) curvature_[place] += value;
}

void SparseSweep::add_observations(const int row, const double* state) {
  const Schedule& schedule = problem_.schedule;
  for (int record = schedule.first_record[row]; record < schedule.first_record[row + 1]; ++record) {
    const Inputs inputs = problem_.record_inputs(row, record);
    tapes_.score.share(inputs);
    tapes_.score.point(state, nullptr, adjoint_.data());
    slope_ -= adjoint_;
    if (kind_ < Curvature::newton || problem_.derivatives().linear_observations) {
      add_information(inputs, state);
    } else {
      tapes_.observation_hessian.evaluate(inputs, state);
      tapes_.observation_hessian.for_each(
          [&](const int i, const int j, const double h) { add_curvature(i, j, -h); });
    }
  }
}

// J' W J.
void SparseSweep::add_information(const Inputs& record, const double* state) {
  tapes_.argument_jacobian.evaluate(record, state);
  arguments_.read(tapes_.argument_jacobian.values(), 1, argument_slopes_);
  tapes_.information.evaluate(record, state);
  tapes_.information.for_each([&](const int a, const int b, const double weight) {
    for (int k = arguments_.starts[a]; k < arguments_.starts[a + 1]; ++k) {
      for (int m = arguments_.starts[b]; m < arguments_.starts[b + 1]; ++m) {
        add_curvature(arguments_.indices[k], arguments_.indices[m],
                      weight * argument_slopes_[k] * argument_slopes_[m]);
      }
    }
  });
}

// C B.
void SparseSweep::load_gain(const StepPatterns& step, const int first, const int end,
                            double* dense) {
  const Pattern& near = shape_->near;
  for (int i = first; i < end; ++i) {
    for (int k = near.starts[i]; k < near.starts[i + 1]; ++k) {
      step.in_noise.add_to(near.indices[k], spread_.data(), curvature_[k], dense);
    }
    step.gain.move_from(i, dense, gain_.data());
  }
}

// Finds L, the incomplete Cholesky factor of I + B' C B. Without the cuts no Gauss-Newton pivot
// would be below 1. No other job uses a dense row meanwhile.
bool SparseSweep::factor(const StepPatterns& step, SparseFeedback& feedback) {
  const Pattern &lower = step.lower, &flipped = step.in_noise_flipped;
  double* dense = dense_[0].data();
  lower_.resize(lower.size());
  feedback.inverse_pivots.resize(lower.rows());
  feedback.log_det = 0;
  for (int j = 0; j < lower.rows(); ++j) {
    for (int k = flipped.starts[j]; k < flipped.starts[j + 1]; ++k) {
      step.gain.add_to(flipped.indices[k], gain_.data(), spread_flipped_[k], dense);
    }
    if (has_noise_hessians_) step.noise_curvature.add_to(j, noise_curvature_.data(), 1, dense);
    double square = 1 + dense[j];
    is_sharp_ = is_sharp_ || square > kSharpCurvature;
    for (int k = lower.starts[j]; k < lower.starts[j + 1]; ++k) {
      const int m = lower.indices[k];
      lower_[k] = dense[m] =
          (dense[m] - lower.dot(m, lower_.data(), dense)) * feedback.inverse_pivots[m];
      square -= lower_[k] * lower_[k];
    }
    for (int k = flipped.starts[j]; k < flipped.starts[j + 1]; ++k) {
      step.gain.clear(flipped.indices[k], dense);
    }
    if (has_noise_hessians_) step.noise_curvature.clear(j, dense);
    const bool is_newton = kind_ >= Curvature::newton;
    if (!std::isfinite(square) || (is_newton && square <= 0)) return false;
    const double pivot = std::sqrt(is_newton ? square : std::max(square, 1.0));
    feedback.inverse_pivots[j] = 1 / pivot;
    feedback.log_det += std::log(pivot);
  }
  return true;
}

// Multiplies values in the gain's pattern by L^-T. So G = C B L^-T.
void SparseSweep::solve_right(const StepPatterns& step, const Vector& inverse_pivots,
                              double* values, const int first, const int end, double* dense) {
  const Pattern& gain = step.gain;
  for (int i = first; i < end; ++i) {
    for (int k = gain.starts[i]; k < gain.starts[i + 1]; ++k) {
      const int j = gain.indices[k];
      values[k] = dense[j] =
          (values[k] - step.lower.dot(j, lower_.data(), dense)) * inverse_pivots[j];
    }
    gain.clear(i, dense);
  }
}

// C - G G'.
void SparseSweep::eliminate(const StepPatterns& step, const int first, const int end,
                            double* dense) {
  const Pattern &near = shape_->near, &gain = step.gain;
  for (int i = first; i < end; ++i) {
    gain.add_to(i, gain_.data(), 1, dense);
    for (int k = near.starts[i]; k < near.starts[i + 1] && near.indices[k] <= i; ++k) {
      curvature_[k] -= gain.dot(near.indices[k], gain_.data(), dense);
      curvature_[shape_->opposite[k]] = curvature_[k];
    }
    gain.clear(i, dense);
  }
}

// From the noise u, descent = L^-1 (u + B' b), and b - G descent is left.
void SparseSweep::absorb(const StepPatterns& step, const Vector& inverse_pivots, Vector& descent,
                         Vector& slope) const {
  for (int j = 0; j < descent.size(); ++j) {
    descent[j] += step.in_noise_flipped.dot(j, spread_flipped_.data(), slope.data()) -
                  step.lower.dot(j, lower_.data(), descent.data());
    descent[j] *= inverse_pivots[j];
  }
  for (int i = 0; i < slope.size(); ++i) slope[i] -= step.gain.dot(i, gain_.data(), descent.data());
}

// As Sweep::couple(), in the gain's pattern.
void SparseSweep::couple(const StepPatterns& step, const Vector& inverse_pivots) {
  const Pattern &near = shape_->near, &gain = step.gain, &flipped = step.in_state_flipped;
  double* dense = dense_[0].data();
  std::vector<double> solved(gain.size());
  for (int i = 0; i < near.rows(); ++i) {
    step.mixed.add_to(i, mixed_.data(), 1, dense);
    gain.move_from(i, dense, solved.data());
    step.mixed.clear(i, dense);
  }
  solve_right(step, inverse_pivots, solved.data(), 0, near.rows(), dense);
  for (int i = 0; i < near.rows(); ++i) {
    gain.add_to(i, solved.data(), 0.5, dense);
    for (int k = flipped.starts[i]; k < flipped.starts[i + 1]; ++k) {
      gain.add_to(flipped.indices[k], gain_.data(), in_state_flipped_[k], dense);
    }
    for (int k = near.starts[i]; k < near.starts[i + 1]; ++k) {
      const double lost = gain.dot(near.indices[k], solved.data(), dense);
      curvature_[k] -= lost;
      curvature_[shape_->opposite[k]] -= lost;
    }
    gain.clear(i, dense);
    for (int k = flipped.starts[i]; k < flipped.starts[i + 1]; ++k)
      gain.clear(flipped.indices[k], dense);
  }
}

// A' C A, into the spare.
void SparseSweep::pull_back(const StepPatterns& step, const int first, const int end,
                            double* dense) {
  const Pattern &near = shape_->near, &flipped = step.in_state_flipped;
  const double* slopes = in_state_flipped_.data();
  for (int i = first; i < end; ++i) {
    for (int k = flipped.starts[i]; k < flipped.starts[i + 1]; ++k) {
      near.add_to(flipped.indices[k], curvature_.data(), slopes[k], dense);
    }
    for (int k = near.starts[i]; k < near.starts[i + 1] && near.indices[k] <= i; ++k) {
      spare_[k] = spare_[shape_->opposite[k]] = flipped.dot(near.indices[k], slopes, dense);
    }
    for (int k = flipped.starts[i]; k < flipped.starts[i + 1]; ++k) {
      near.clear(flipped.indices[k], dense);
    }
  }
}

// A' b. The slope that it started from is left in the adjoint.
void SparseSweep::pull_back(const StepPatterns& step, Vector& slope) {
  adjoint_.swap(slope);
  for (int i = 0; i < slope.size(); ++i) {
    slope[i] = step.in_state_flipped.dot(i, in_state_flipped_.data(), adjoint_.data());
  }
}

}  // namespace ipf
