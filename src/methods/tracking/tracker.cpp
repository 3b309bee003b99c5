#include "methods/tracking/tracker.h"

#include <cmath>

#include "base/normal.h"
#include "methods/ensemble/transform.h"
#include "methods/tracking/renewal.h"
#include "methods/tracking/runaways.h"

namespace ipf {
namespace {

// What one outlier may do to the spread.
constexpr double kMostInflation = 2;
// With no more particles than states, a renewal only rotates them and adds no sampling error, so
// each is worth more than a draw. On chaotic rings the bands then cover 95%; at 2 they cover 90%.
constexpr double kWorthOfFew = 1.5;

VectorView log_weights(Cloud& cloud) { return {cloud.log_weight.data(), cloud.size}; }

// Multiplies the weights by the greatest power of the densities, up to `most`, that leaves this
// effective sample size. Returns that power.
double temper(Cloud& cloud, const Vector& log_density, const double most, const double floor) {
  constexpr int kHalvings = 30, kBisections = 6;
  const Vector before = log_weights(cloud);
  const auto leaves_enough = [&](const double power) {
    log_weights(cloud) = before + power * log_density;
    cloud.reweigh();
    return cloud.weights.ess >= floor;
  };
  if (leaves_enough(most)) return most;
  double power = most / 2;
  for (int k = 0; k < kHalvings && !leaves_enough(power); ++k) power /= 2;
  double step = power;
  for (int k = 0; k < kBisections; ++k) {
    step /= 2;
    if (leaves_enough(power + step)) power += step;
  }
  leaves_enough(power);
  return power;
}

// Noise for each column of `states`, as wide as each state's spread. The data cannot move a cloud
// across a sheet into which it has flattened, so the states' noises are independent. But a
// direction whose variance in the correlations is well below the ridge gets none, so conserved sums
// stay so.
Matrix roughening(Matrix states, Stream& stream) {
  constexpr double kRidge = 1e-6;
  centre_rows(states);
  const Eigen::ArrayXd norms = states.rowwise().norm();
  states.array().colwise() *= (norms > 0).select(norms.inverse(), 0);
  Matrix lower = product(states, states.transpose());
  lower.diagonal().array() += kRidge;
  if (!cholesky(view(lower))) return Matrix::Zero(states.rows(), states.cols());
  const Eigen::ArrayXd sds = norms / std::sqrt(static_cast<double>(states.cols()));
  Vector draws(states.rows()), held;
  for (Eigen::Index k = 0; k < states.cols(); ++k) {
    fill_normal(stream, draws);
    held = draws;
    solve_both(const_view(lower), held.data());
    states.col(k) = sds * (draws - kRidge * held).array();
  }
  return states;
}

}  // namespace

RowReport Tracker::advance(Cloud& cloud) {
  const int row = cloud.next_row;
  Stream stream(cloud.seed, Purpose::resample, row);
  RowReport report;
  Turn& turn = report.turn;
  turn.predictive_ess = cloud.weights.ess;
  turn.resampled = cloud.weights.ess < cloud.size / 2.0;
  if (turn.resampled) renew(cloud, problem_.control, stream, workers_);
  const Extremes start(cloud);
  const double before = cloud.weights.log_sum;
  members_.advance(cloud, turn.failures);
  cloud.reweigh();
  turn.log_lik = cloud.weights.log_sum - before;
  if (row > 0) drop_runaways(cloud, start, problem_.control, probes_);
  if (problem_.schedule.observed(row) && turn.log_lik > -kInf) {
    turn.log_lik += assimilate(cloud, stream, turn);
  }
  if (!std::isfinite(turn.log_lik)) {
    turn.log_lik = -kInf;
    return report;
  }
  cloud.log_likelihood += turn.log_lik;
  report.ess = cloud.weights.ess;
  const std::vector<double> state = cloud.pick(cloud.weights, stream.uniform());
  report.surprise = misfit_.at(row, state.data()).surprise();
  report.stability = check_stability(problem_, row, state.data());
  if (report.surprise > problem_.control.notable_surprise && is_lost(cloud)) {
    widen(cloud, stream);
    turn.resampled = true;
  }
  return report;
}

// One particle may lie far out by chance, so most of several must find the last row improbable.
bool Tracker::is_lost(const Cloud& cloud) {
  constexpr int kJudges = 9;
  int surprised = 0;
  for (int k = 0; k < kJudges; ++k) {
    const std::vector<double> state = cloud.pick(cloud.weights, (k + 0.5) / kJudges);
    const double surprise = misfit_.at(cloud.next_row - 1, state.data()).surprise();
    surprised += surprise > problem_.control.notable_surprise ? 1 : 0;
  }
  return 2 * surprised > kJudges;
}

// No noise would bring back a cloud that has lost the track, and its weights stay even. So it
// spreads after each row that is very improbable, until the data can move it again.
void Tracker::widen(Cloud& cloud, Stream& stream) {
  renew(cloud, problem_.control, stream, workers_);
  members_.count(cloud);
  Matrix states = members_.states(cloud);
  const Matrix noise = roughening(states, stream);
  inflate(states, kMostInflation);
  members_.store(states + noise, cloud);
}

// Of the row's data for each particle. One for which they are impossible loses its weight.
Vector Tracker::log_densities(Cloud& cloud, Failures& failures) {
  const Eigen::ArrayXd before = log_weights(cloud);
  members_.observe(cloud, failures);
  const Eigen::ArrayXd after = log_weights(cloud);
  log_weights(cloud) = (after > -kInf).select(before, -kInf);
  return (after > -kInf).select(after - before, 0);
}

// Returns the row's log-likelihood.
double Tracker::assimilate(Cloud& cloud, Stream& stream, Turn& turn) {
  constexpr int kMostStages = 100;
  const Control& control = problem_.control;
  const bool is_gaussian = !problem_.model.equations.gaussian.residuals.empty();
  const double wanted =
      std::max<double>(worn_size(cloud), control.points_per_state * cloud.state_count);
  const double floor = std::min(wanted, cloud.size / 2.0);
  const double worth = cloud.size <= cloud.state_count ? kWorthOfFew : 1;
  double log_lik = 0, left = 1;
  for (int stage = 1;; ++stage) {
    const double before = cloud.weights.log_sum;
    const Vector log_density = log_densities(cloud, turn.failures);
    cloud.reweigh();
    if (cloud.weights.log_sum == -kInf) return -kInf;
    const bool transforms = is_gaussian && stage > 1;
    if (!transforms && (!is_gaussian || wanted == floor)) {
      left -= temper(cloud, log_density, left, stage < kMostStages ? floor : 0);
    }
    log_lik += cloud.weights.log_sum - before;
    if (transforms) return log_lik + transform(cloud, left, std::min(wanted, worth * cloud.size));
    if (left == 0) return log_lik;
    renew(cloud, problem_.control, stream, workers_);
    turn.resampled = true;
  }
}

// Takes in this power of the likelihood, and returns its log mean. The covariance is known only as
// well as `evidence` draws would show it. So, as for Student's t, it widens with the distance that
// the data move the mean (compare Bocquet 2011).
double Tracker::transform(Cloud& cloud, const double power, const double evidence) {
  const Schedule& schedule = problem_.schedule;
  const int row = cloud.next_row - 1;
  double log_lik = 0;
  members_.count(cloud);
  for (int record = schedule.first_record[row]; record < schedule.first_record[row + 1]; ++record) {
    const Innovations data(members_.measure(cloud, {problem_.record_inputs(row, record)}));
    if (!data.is_finite()) return kNaN;
    const Transform step(std::sqrt(power) * data.anomalies, std::sqrt(power) * data.departures);
    Matrix states = members_.states(cloud);
    step.apply(states);
    inflate(states, std::min(kMostInflation, std::sqrt(1 + step.squared_shift() / evidence)));
    members_.store(states, cloud);
    log_lik += power * data.log_constant -
               (step.forecast().deviance + step.forecast().log_determinant) / 2;
  }
  return log_lik;
}

}  // namespace ipf
