// R's entry points to predictions. Each calls `watch` with a row, counted from 1, the states and
// weights of a cloud there, and how many rows ahead of the data that is, so that only one cloud is
// held at a time.
#include "r/run.h"
#include "smc/bootstrap.h"
#include "smc/summary.h"

namespace {

class Watcher : public ipf::Recorder {
 public:
  Watcher(const ipf::Problem& problem, const Rcpp::Function& watch)
      : rows_before_(problem.schedule.rows_before), watch_(watch) {}

  void record(const ipf::Cloud& cloud) override { show(cloud, 0); }

 protected:
  void show(const ipf::Cloud& cloud, const int horizon) const {
    const std::vector<double> weights = cloud.weights.values();
    guarded([&] {
      return watch_(rows_before_ + cloud.next_row, wrap_states(cloud), weights, horizon);
    });
  }

 private:
  const int rows_before_;
  const Rcpp::Function& watch_;
};

// Its steps still land on exact data, but nothing is weighted by them.
ipf::Schedule without_records(ipf::Schedule schedule) {
  std::fill(schedule.first_record.begin(), schedule.first_record.end(), 0);
  return schedule;
}

// A filter's own particles at a row have seen its data, so a copy of those at an earlier row is
// taken there by the dynamics alone.
class StepAhead final : public Watcher {
 public:
  StepAhead(const ipf::Problem& problem, ipf::Workers& workers, const Rcpp::Function& watch,
            const std::vector<int>& horizons, const bool lands)
      : Watcher(problem, watch),
        horizons_(horizons),
        schedule_(problem.schedule),
        unobserved_(without_records(lands ? schedule_ : schedule_.without_landings())),
        dynamics_({problem.model, problem.parameters, unobserved_, problem.control}, workers),
        engine_({ipf::Resampling::systematic, 0}, workers) {}

  void record(const ipf::Cloud& cloud) override {
    const int first = cloud.next_row;
    copy_ = cloud;
    copy_.seed = ipf::derive_seed(cloud.seed, ipf::Purpose::observe, first);
    for (const int horizon : horizons_) {
      const int end = first + horizon;
      if (end > schedule_.row_count()) return;
      if (!schedule_.observed(end - 1)) continue;
      while (copy_.next_row < end) {
        if (engine_.advance(copy_, dynamics_, copy_.next_row + 1).log_lik == -ipf::kInf) return;
      }
      show(copy_, horizon);
    }
  }

 private:
  const std::vector<int>& horizons_;
  const ipf::Schedule& schedule_;
  const ipf::Schedule unobserved_;
  ipf::BootstrapProposal dynamics_;
  ipf::Engine engine_;
  ipf::Cloud copy_;
};

// With precise data a tail that no particle reaches looks far thinner than it is. There the scores
// are taken as N(m, s^2), for which the answer is m / sqrt(1 + s^2). It must lie between the edge
// of what the particles resolve and their own answer.
double pooled_score(Eigen::ArrayXd scores, Eigen::ArrayXd weights) {
  constexpr double kFewestParticles = 5, kFarthestScore = 40;
  const auto effective_size = [](const Eigen::ArrayXd& w) {
    return w.sum() * w.sum() / w.square().sum();
  };
  const double bound =
      std::max(kFarthestScore, scores.isFinite().select(scores.abs(), 0).maxCoeff());
  scores = scores.max(-bound).min(bound);
  weights /= weights.sum();
  const double centre = (weights * scores).sum();
  // The thinner tail is summed, as 1 less the other would lose its digits.
  double side = centre > 0 ? 1 : -1;
  const auto tail = [&]() -> Eigen::ArrayXd {
    return weights * (-side * scores).unaryExpr(&ipf::normal_probability);
  };
  Eigen::ArrayXd shares = tail();
  if (shares.sum() > 0.5) {
    side = -side;
    shares = tail();
  }
  const double direct = -R::qnorm(shares.sum(), 0, 1, 1, 0);
  shares /= shares.sum();
  if (effective_size(shares) >= kFewestParticles) return side * direct;
  const double smooth = side * centre / std::sqrt(1 + (weights * (scores - centre).square()).sum());
  const double edge =
      -R::qnorm(std::min(kFewestParticles / effective_size(weights), 0.5), 0, 1, 1, 0);
  return side * std::min(direct, std::max(smooth, edge));
}

}  // namespace

// Shows the cloud at each row that the run covers. With rising `horizons` it shows instead the
// distribution at each row with data, given the rows up to so many before it. Unless it `lands`,
// that ignores exact data too.
// [[Rcpp::export(rng = false)]]
Rcpp::List core_forecast(const Rcpp::List& task, const Rcpp::List& settings, SEXP progress,
                         const Rcpp::Function& watch, const std::vector<int>& horizons,
                         const bool lands) {
  const bool step_ahead = !horizons.empty();
  CloudRun run(task, settings, progress, true);
  run.for_each_subject([&](const int subject, const ipf::Problem& problem, ipf::Workers& workers) {
    ipf::FilterState state = run.take_state(subject);
    const std::unique_ptr<Watcher> watcher =
        step_ahead ? std::make_unique<StepAhead>(problem, workers, watch, horizons, lands)
                   : std::make_unique<Watcher>(problem, watch);
    if (step_ahead) watcher->record(state.latest());
    const ipf::Method method(run.method, problem, workers);
    return Outcome{run.first_row(subject),
                   method.filter().filter(state, problem.schedule.row_count(), {watcher.get()})};
  });
  return run.wrap();
}

// For each vector of equally weighted `draws`, a column as in a filter's summary. NA is left out.
// [[Rcpp::export(rng = false)]]
Rcpp::NumericMatrix core_summarise(const Rcpp::List& draws, const Rcpp::List& settings) {
  const std::vector<double> probabilities = as_probabilities(settings);
  ipf::Matrix summaries =
      ipf::Matrix::Constant(2 + static_cast<int>(probabilities.size()), draws.size(), NA_REAL);
  std::vector<double> known;
  for (int j = 0; j < draws.size(); ++j) {
    const Rcpp::NumericVector column = draws[j];
    known.clear();
    std::copy_if(column.begin(), column.end(), std::back_inserter(known),
                 [](const double x) { return std::isfinite(x); });
    if (known.empty()) continue;
    ipf::Cloud cloud(static_cast<int>(known.size()), 1);
    std::copy(known.begin(), known.end(), cloud.states.data());
    summaries.col(j) =
        ipf::ConstVectorView(ipf::summarise(cloud, 0, probabilities).data(), summaries.rows());
  }
  return wrap_matrix(summaries);
}

// The normal score of a mixture, for each column of its parts' `scores`. NA is left out.
// [[Rcpp::export(rng = false)]]
std::vector<double> core_pool_scores(const Rcpp::NumericVector& scores,
                                     const Rcpp::NumericVector& weights) {
  std::vector<double> pooled, own, shares;
  for (R_xlen_t first = 0; first < scores.size(); first += weights.size()) {
    own.clear();
    shares.clear();
    for (R_xlen_t k = 0; k < weights.size(); ++k) {
      if (std::isnan(scores[first + k]) || !(weights[k] > 0)) continue;
      own.push_back(scores[first + k]);
      shares.push_back(weights[k]);
    }
    const auto count = static_cast<Eigen::Index>(own.size());
    pooled.push_back(count == 0 ? NA_REAL
                                : pooled_score(ipf::ConstVectorView(own.data(), count),
                                               ipf::ConstVectorView(shares.data(), count)));
  }
  return pooled;
}
