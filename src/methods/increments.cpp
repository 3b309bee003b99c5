#include "methods/increments.h"

#include <cmath>

#include "smc/summary.h"

namespace ipf {
namespace {

// Below this share of the state's size, an increment is rounding error.
constexpr double kRounding = 1e-12;

bool has_stopped(const std::vector<RowReport>& reports) {
  return !reports.empty() && reports.back().turn.log_lik == -kInf;
}

}  // namespace

IncrementRecorder::IncrementRecorder(const Problem& problem, Workers& workers)
    : model_(problem.model),
      schedule_(problem.schedule),
      unconditioned_(schedule_.without_landings()),
      stepper_({model_, problem.parameters, unconditioned_, problem.control}, workers),
      sums_(model_.state_count) {}

// Each particle goes forward twice, with opposite noises. The mean is then unbiased, and exact for
// a linear model.
void IncrementRecorder::forecast(const Cloud& cloud) {
  forecast_.setZero(cloud.state_count);
  double total = 0;
  for (const double sign : {1.0, -1.0}) {
    Failures ignored;
    copy_ = cloud;
    for (int index = 0; index < cloud.block_count(); ++index) {
      const int lanes = padded(cloud.lanes(index));
      Stream stream(cloud.seed, Purpose::estimate, cloud.next_row, index);
      const auto take_step = [&](const Step step, Runner& runner, const double* from, double* to) {
        const int noises = model_.noise_count(step.kind);
        double* noise = stepper_.noise();
        stream.normals(noise, noises, lanes);
        for (int j = 0; j < noises; ++j) scale_row(row(noise, j), row(noise, j), sign, lanes);
        runner.block(from, noise, to, cloud.lanes(index));
      };
      stepper_.advance(cloud.next_row, copy_.block(index), std::cref(take_step), ignored);
    }
    copy_.reweigh();
    const double kept = std::exp(copy_.weights.log_sum - cloud.weights.log_sum);
    for (int i = 0; i < cloud.state_count; ++i)
      forecast_[i] += kept * moments_about(copy_, i, 0)[0];
    total += kept;
  }
  forecast_ /= total;
}

// From a random start the first increment is on that start's scale, and could swamp all the rest.
void IncrementRecorder::start_from(const Cloud& cloud) {
  const int next = cloud.next_row;
  expecting_ = next < schedule_.row_count() && schedule_.observed(next) &&
               (next > 0 || model_.noise_count(kInitialStep) == 0);
  if (expecting_) forecast(cloud);
}

void IncrementRecorder::record(const Cloud& cloud) {
  for (int state = 0; expecting_ && state < cloud.state_count; ++state) {
    const double mean = moments_about(cloud, state, 0)[0], change = mean - forecast_[state];
    const double increment = std::fabs(change) > kRounding * std::fabs(mean) ? change : 0;
    Sums& sums = sums_[state];
    sums.products += increment * sums.last;
    sums.later_squares += has_last_ ? increment * increment : 0;
    sums.earlier_squares += sums.last * sums.last;
    sums.last = increment;
  }
  has_last_ = has_last_ || expecting_;
  start_from(cloud);
}

double autocorrelation(const std::vector<std::vector<IncrementRecorder::Sums>>& subjects,
                       const std::vector<int>& states) {
  double total = 0;
  int count = 0;
  for (const int state : states) {
    IncrementRecorder::Sums sums;
    for (const auto& subject : subjects) {
      sums.products += subject.at(state).products;
      sums.later_squares += subject[state].later_squares;
      sums.earlier_squares += subject[state].earlier_squares;
    }
    const double size = std::sqrt(sums.later_squares) * std::sqrt(sums.earlier_squares);
    if (size == 0) continue;
    total += sums.products / size;
    ++count;
  }
  return count > 0 ? total / count : kNaN;
}

std::vector<RowReport> record_increments(IncrementRecorder& recorder, FilterState& state,
                                         Proposal& proposal, const Problem& problem,
                                         const ResamplingRule rule, const int lag,
                                         const int segment, Workers& workers) {
  const int rows = problem.schedule.row_count();
  FilterLoop keeping(proposal, problem, rule, lag, workers);
  if (segment == 0) {
    recorder.start_from(state.latest());
    return keeping.filter(state, rows, {&recorder});
  }
  FilterLoop summing(proposal, problem, {rule.scheme, 0}, lag, workers);
  std::vector<RowReport> reports;
  for (int end = 0; end < rows && !has_stopped(reports);) {
    end += std::min(segment, rows - end);
    FilterState copy = state;
    recorder.start_from(copy.latest());
    std::vector<RowReport> added = summing.filter(copy, end, {&recorder});
    if (!has_stopped(added)) added = keeping.filter(state, end, {});
    reports.insert(reports.end(), added.begin(), added.end());
  }
  return reports;
}

}  // namespace ipf
