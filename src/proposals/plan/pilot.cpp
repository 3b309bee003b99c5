#include "proposals/plan/pilot.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>

#include "smc/resample.h"

namespace ipf {
namespace {

// The wide twins are in the first half of the lanes. Lane 0 takes no draws and marks the centre.
constexpr int kTwins = 32, kProbeLanes = 2 * kTwins;
// The ratio of the twins' sizes: about the cube root of a double's precision, as for any
// difference.
constexpr double kMinute = 1e-5;

}  // namespace

Pilot::Pilot(const Problem& problem, Workers& workers)
    : problem_(problem),
      workers_(workers),
      guided_(problem, workers),
      local_(problem),
      states_(problem.model.state_count),
      draws_(std::max(problem.model.state_count, problem.model.most_noises)),
      fresh_(draws_.count()),
      fit_(1) {}

Block Pilot::block(const int lanes) {
  fill_row(fit_.data(), 0, lanes);
  return {states_.data(), fit_.data(), 0, lanes};
}

void Pilot::draw_twins(Stream& stream, const int rows) {
  stream.normals(fresh_.data(), rows, kTwins);
  for (int j = 0; j < rows; ++j) {
    fresh_[j][0] = 0;
    scale_row(draws_[j], fresh_[j], problem_.control.wide_probe(), kTwins);
    scale_row(draws_[j] + kTwins, fresh_[j], problem_.control.wide_probe() * kMinute, kTwins);
  }
}

void Pilot::spread(const Vector& centre, const Matrix& root, const double* draws, const int lanes) {
  const Matrix by_row = root.transpose();
  for (int i = 0; i < centre.size(); ++i) {
    kernels().combine(states_[i], nullptr, centre[i], by_row.data() + i * by_row.rows(), draws,
                      static_cast<int>(by_row.rows()), 1, lanes);
  }
}

void Pilot::place(const Vector& centre, const Matrix& root, Stream& stream) {
  draw_twins(stream, static_cast<int>(root.cols()));
  spread(centre, root, draws_.data(), kProbeLanes);
}

double Pilot::advance(const int row, const Guide* guide, Stream& stream) {
  std::array<double, kProbeLanes> unused{};
  const auto take_step = [&](const Step step, Runner& runner, const double* states, double* next) {
    draw_twins(stream, problem_.model.noise_count(step.kind));
    if (guide == nullptr) return runner.block(states, draws_.data(), next, kProbeLanes);
    guided_.steer(*guide, step, runner, states, draws_.data(), next, unused.data(), kProbeLanes);
  };
  Failures failures;
  if (guide != nullptr) earlier_ = states_;
  guided_.stepper().advance(row, block(kProbeLanes), std::cref(take_step), failures);
  lost_ = failures.count > 0;
  return measure_nonlinearity();
}

// A lost probe counts as a nonlinearity of 1, and starts again from the centre with its twin.
double Pilot::measure_nonlinearity() {
  double worst = lost_ ? 1 : 0;
  for (int i = 0; i < problem_.model.state_count; ++i) {
    double* x = states_[i];
    double apart = 0, spread = 0;
    for (int k = 1; k < kTwins; ++k) {
      if (lost_ && (fit_[0][k] == -kInf || fit_[0][k + kTwins] == -kInf))
        x[k] = x[k + kTwins] = x[0];
      const double linear = (x[k + kTwins] - x[0]) / kMinute, miss = x[k] - x[0] - linear;
      apart += miss * miss;
      spread += linear * linear;
    }
    const double rounding = 1e-8 * x[0];  // what scaling up makes of it
    if (!(apart <= worst * spread + rounding * rounding)) worst = apart / spread;
  }
  return worst < kInf ? std::sqrt(worst) : kInf;
}

double Pilot::memory() const {
  double greatest = 0;
  for (int i = 0; i < problem_.model.state_count; ++i) {
    const auto deviations = [&](const LaneMatrix& rows) {
      return Eigen::Map<const Eigen::Array<double, kTwins, 1>>(rows[i] + kTwins) - rows[i][0];
    };
    const auto before = deviations(earlier_), after = deviations(states_);
    const double cross = (before * after).sum();
    greatest = std::max(greatest, cross * cross / (before.square().sum() * after.square().sum()));
  }
  return std::min(greatest, 1.0);
}

double Pilot::gap(const Path& path) {
  const int row = path.window.first, states = problem_.model.state_count;
  if (problem_.derivatives().linear_observations || !problem_.schedule.observed(row)) return 0;
  const double* centre = path.states.col(path.length()).data();
  Quadratic expansion = Quadratic::zero(states);
  local_.add_observations(row, centre, Curvature::newton, expansion);
  std::array<double, kTwins> predicted{};
  expansion.subtract_from(predicted.data(), states_.data(), centre, fresh_.data(), kTwins);
  Failures ignored;
  guided_.stepper().observe(row, block(kTwins), ignored);
  double largest = 0;
  for (int k = 0; k < kTwins; ++k) largest = std::max(largest, fit_[0][k] - predicted[k]);
  return largest / problem_.control.sharp_gap;
}

void Pilot::draw_scattered(Stream& stream, const int rows, const double width) {
  stream.normals(draws_.data(), rows, kBlockSize);
  for (int j = 0; j < rows; ++j) {
    scale_row(draws_[j], draws_[j], width, kBlockSize / 2);
  }
}

void Pilot::scatter_start(const Gaussian& start, Stream& stream, const double width) {
  draw_scattered(stream, start.rank(), width);
  spread(start.mean, start.root, draws_.data(), kBlockSize);
}

// Leaves each path's log density of the row's data in `fit_`.
void Pilot::run_scattered(const int row, Stream& stream, const double width) {
  const auto take_step = [&](const Step step, Runner& runner, const double* states, double* next) {
    draw_scattered(stream, problem_.model.noise_count(step.kind), width);
    runner.block(states, draws_.data(), next, kBlockSize);
  };
  Failures ignored;
  const Block paths = block(kBlockSize);
  guided_.stepper().advance(row, paths, std::cref(take_step), ignored);
  guided_.stepper().observe(row, paths, ignored);
}

// Weights can be even because no draw comes near the data, so the best must also come within a nat
// of a state that the data would choose by themselves.
double Pilot::bootstrap_variance(const int row, const Gaussian& start, const Cloud* cloud,
                                 Stream& stream) {
  if (cloud == nullptr) {
    scatter_start(start, stream, 1);
  } else {
    std::vector<int> ancestors(kBlockSize);
    draw_ancestors(
        Resampling::systematic, cloud->weights, [&] { return stream.uniform(); }, workers_,
        ancestors);
    cloud->gather(ancestors.data(), kBlockSize, states_.data());
  }
  run_scattered(row, stream, 1);
  std::array<double, kBlockSize> weight;
  const WeightSums sums = kernels().exponentiate(weight.data(), fit_.data(), kBlockSize);
  const auto fittest = std::max_element(weight.begin(), weight.end()) - weight.begin();
  const int states = problem_.model.state_count;
  Vector state(states);
  for (int i = 0; i < states; ++i) state[i] = states_[i][fittest];
  Quadratic data = Quadratic::zero(states);
  local_.add_observations(row, state.data(), Curvature::gauss_newton, data);
  const Eigen::ArrayXd precision = data.curvature.diagonal();
  const double shortfall =
      (precision > 0).select(data.slope.array().square() / precision, 0).sum() / 2;
  if (!(sums.sum > 0 && shortfall < 1)) return kInf;
  return kBlockSize * sums.sum_squares / (sums.sum * sums.sum) - 1;
}

// The path that fits the data best; of the better ones, those that end farthest from it and
// from the known modes; and one regardless of its fit.
std::vector<int> Pilot::choose_lanes(const std::vector<Guide>& known) const {
  const double* fit = fit_.data();
  std::vector<int> sound;
  for (int lane = 0; lane < kBlockSize; ++lane) {
    if (fit[lane] > -kInf) sound.push_back(lane);
  }
  const auto count =
      static_cast<Eigen::Index>(problem_.control.fitting_share * static_cast<double>(sound.size()));
  if (count < problem_.control.starts_per_round) return sound;
  const int regardless = sound.front();
  const auto better = [&](const int a, const int b) { return fit[a] > fit[b]; };
  std::nth_element(sound.begin(), sound.begin() + count, sound.end(), better);
  std::iter_swap(sound.begin(), std::min_element(sound.begin(), sound.begin() + count, better));
  Eigen::ArrayXXd ends(problem_.model.state_count, count);
  for (Eigen::Index k = 0; k < count; ++k) {
    for (Eigen::Index i = 0; i < ends.rows(); ++i) ends(i, k) = states_[i][sound[k]];
  }
  const Eigen::ArrayXd scale = 1 / (ends.rowwise().maxCoeff() - ends.rowwise().minCoeff() + 1e-100);
  Eigen::ArrayXd distance = Eigen::ArrayXd::Constant(count, kInf);
  const auto avoid = [&](const double* point) {
    const Eigen::Map<const Eigen::ArrayXd> there(point, ends.rows());
    for (Eigen::Index k = 0; k < count; ++k) {
      distance[k] = std::min(distance[k], ((ends.col(k) - there) * scale).square().sum());
    }
  };
  for (const Guide& mode : known) avoid(mode.path.states.col(mode.path.length()).data());
  std::vector<int> chosen;
  for (Eigen::Index next = 0; static_cast<int>(chosen.size()) < problem_.control.starts_per_round;
       distance.maxCoeff(&next)) {
    chosen.push_back(sound[next]);
    avoid(ends.col(next).data());
  }
  chosen.push_back(regardless);
  return chosen;
}

// Half of the lanes have wider noise. Only the chosen lanes' draws are wanted, so the stream is
// played twice instead of stored.
std::vector<Path> Pilot::scatter(const int row, const Gaussian& start, const double width,
                                 const std::vector<Guide>& known, Stream& stream) {
  Stream replay = stream;
  scatter_start(start, stream, width);
  run_scattered(row, stream, width);
  const std::vector<int> lanes = choose_lanes(known);
  std::vector<Path> chosen(lanes.size());
  const auto copy_draws = [&](const int rows, const auto& destination) {
    draw_scattered(replay, rows, width);
    for (std::size_t k = 0; k < chosen.size(); ++k) {
      for (int j = 0; j < rows; ++j) destination(chosen[k])[j] = draws_[j][lanes[k]];
    }
  };
  for (Path& path : chosen) {
    path.shape(problem_, {row, row + 1});
    path.z.resize(start.rank());
  }
  copy_draws(start.rank(), [](Path& path) { return path.z.data(); });
  for (int position = 0; position < problem_.schedule.length(row); ++position) {
    copy_draws(problem_.model.noise_count(problem_.schedule.step_at(row, position).kind),
               [&](Path& path) { return path.noise.col(position).data(); });
  }
  return chosen;
}

}  // namespace ipf
