#include "methods/increments.h"

#include <cmath>
#include <limits>

namespace ipf {
namespace {

// Below this share of the state's size, an increment is rounding error.
constexpr double kRounding = 1e-12;

class WeightedMeans {
 public:
  explicit WeightedMeans(const int states) : sums_(states) {}

  // The lanes that `log_weight` shows as lost are left out.
  void add(const Weights& weights, const int block, const double* states,
           const double* log_weight) {
    for (int lane = 0; lane < weights.lanes(block); ++lane) {
      if (log_weight[lane] == -kInf) continue;
      const double weight = weights[block * kBlockSize + lane];
      total_ += weight;
      for (std::size_t state = 0; state < sums_.size(); ++state) {
        sums_[state] += weight * row(states, static_cast<std::ptrdiff_t>(state))[lane];
      }
    }
  }
  double operator[](const int state) const { return sums_[state] / total_; }

 private:
  std::vector<double> sums_;
  double total_ = 0;
};

bool has_stopped(const std::vector<RowReport>& reports) {
  return !reports.empty() && reports.back().turn.log_lik == -kInf;
}

}  // namespace

IncrementRecorder::IncrementRecorder(const Problem& problem, Workers& workers)
    : model_(problem.model),
      schedule_(problem.schedule),
      blind_(schedule_.without_landings()),
      stepper_({model_, problem.parameters, blind_, problem.control}, workers),
      states_(model_.state_count),
      log_weight_(1),
      forecast_(model_.state_count),
      sums_(model_.state_count) {}

// Each particle goes forward twice, with opposite noises. The mean is then unbiased, and exact for
// a linear model.
void IncrementRecorder::forecast(const Cloud& cloud) {
  WeightedMeans means(cloud.state_count);
  Failures ignored;
  for (int index = 0; index < cloud.block_count(); ++index) {
    const Block block{states_.data(), log_weight_.data(), index, cloud.lanes(index)};
    for (const bool mirrored : {false, true}) {
      std::copy_n(cloud.rows(index), states_.size(), block.states);
      std::copy_n(cloud.log_weight[index], kBlockSize, block.log_weight);
      Stream stream(cloud.seed, Purpose::estimate, cloud.next_row, index);
      const auto take_step = [&](const Step step, Runner& runner, const double* from, double* to) {
        const int noises = model_.noise_count(step.kind);
        double* noise = stepper_.noise();
        stream.normals(noise, noises, block.lanes);
        for (int i = 0; mirrored && i < noises * kBlockSize; ++i) noise[i] *= -1;
        runner.block(from, noise, to, block.lanes);
      };
      stepper_.advance(cloud.next_row, block, std::cref(take_step), ignored);
      means.add(cloud.weights, index, block.states, block.log_weight);
    }
  }
  for (int state = 0; state < cloud.state_count; ++state) forecast_[state] = means[state];
}

// From a random start the first increment is on that start's scale, and could swamp all the rest.
void IncrementRecorder::start_from(const Cloud& cloud) {
  const int next = cloud.next_row;
  expecting_ = next < schedule_.row_count() && schedule_.observed(next) &&
               (next > 0 || model_.noise_count(kInitialStep) == 0);
  if (expecting_) forecast(cloud);
}

void IncrementRecorder::record(const Cloud& cloud) {
  if (expecting_) {
    WeightedMeans means(cloud.state_count);
    for (int index = 0; index < cloud.block_count(); ++index) {
      means.add(cloud.weights, index, cloud.rows(index), cloud.log_weight[index]);
    }
    for (int state = 0; state < cloud.state_count; ++state) {
      const double change = means[state] - forecast_[state];
      const double increment = std::fabs(change) > kRounding * std::fabs(means[state]) ? change : 0;
      Sums& sums = sums_[state];
      sums.products += increment * sums.last;
      sums.later_squares += has_last_ ? increment * increment : 0;
      sums.earlier_squares += sums.last * sums.last;
      sums.last = increment;
    }
    has_last_ = true;
  }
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
  return count > 0 ? total / count : std::numeric_limits<double>::quiet_NaN();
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
