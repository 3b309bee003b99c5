// The methods against exact answers, and on one thread against two.
#include <stdexcept>

#include "check.h"
#include "methods/kalman.h"
#include "methods/laplace/laplace.h"
#include "methods/methods.h"
#include "methods/smoother/smoother.h"
#include "proposals/sparse/neighbourhood.h"
#include "ring.h"

namespace check {
namespace {

using namespace ipf;

enum class Job { likelihood, filter, smoother };

Ring linear_ring(const int states, const double error) {
  Ring ring{states, 0.8, -0.3, 0, 0.7, error, 3, std::vector<double>(4 * states)};
  Numbers(4).fill(ring.data.data(), ring.data.size(), -1, 1);
  ring.data[states + 1] = kNaN;
  return ring;
}

// The data cross from one well to the other.
Ring double_well() { return {1, 0, 2, 2, 0.8, 0.4, 5, {0.9, 1.1, -0.8, -1.2, 0.1}}; }

Workers team_of(const int threads) {
  return {threads, [](double) {}};
}

double total(const std::vector<RowReport>& reports) {
  double log_lik = 0;
  for (const RowReport& report : reports) log_lik += report.turn.log_lik;
  return log_lik;
}

// The smoother's mean at the last row is the filter's. The likelihood alone gives none.
Answer run(const Problem& problem, const std::string& name, const Job job, const int particles,
           const Seed seed, const int threads = 1) {
  Workers workers = team_of(threads);
  const Method method({name, {}, {}, name == "auto" ? kChooseLag : 0}, problem, workers);
  FilterState state;
  state.cloud = Cloud(particles, problem.model.state_count);
  state.cloud.seed = state.anchor.seed = state.next_anchor.seed = seed;
  if (job == Job::likelihood) return {total(method.loop().look_ahead(state.cloud).reports), 0};
  const int rows = problem.schedule.row_count();
  Matrix columns(rows, 4);
  SummaryRecorder summary(
      problem, {nullptr, 1},
      {{&columns(0, 0), &columns(0, 1), &columns(0, 2), &columns(0, 3)}, {0.025, 0.975}}, workers);
  if (job == Job::filter) {
    return {total(method.filter().filter(state, rows, {&summary})), columns(rows - 1, 0)};
  }
  const Smoothed paths =
      run_smoother(problem, method.loop(), state.cloud, state.cloud.size, {}, workers);
  record_paths(paths.rows, state.cloud, {&summary}, workers);
  return {total(paths.likelihood.reports), columns(rows - 1, 0)};
}

// A filter's mean is unbiased only in its product with the likelihood.
void expect_exact(const Compiled& compiled, const Answer exact, const std::string& name,
                  const std::string& model) {
  constexpr int kRuns = 30, kParticles = 1000;
  const std::string what = " of " + name + " on " + model;
  for (const Job job : {Job::likelihood, Job::filter}) {
    std::vector<double> ratios, misses;
    for (Seed seed = 0; seed < kRuns; ++seed) {
      const Answer got = run(compiled.problem(), name, job, kParticles, seed);
      ratios.push_back(std::exp(got.log_lik - exact.log_lik));
      misses.push_back(ratios.back() * (got.mean - exact.mean));
    }
    expect_mean(ratios, 1, 0.03, "the likelihood ratio" + what);
    if (job == Job::filter) expect_mean(misses, 0, 0.01, "the error in the mean" + what);
  }
  for (const Job job : {Job::likelihood, Job::filter, Job::smoother}) {
    const Answer one = run(compiled.problem(), name, job, 3000, 1, 1);
    const Answer two = run(compiled.problem(), name, job, 3000, 1, 2);
    expect(one.log_lik == two.log_lik && one.mean == two.mean, "two threads" + what);
  }
}

// These draw nothing, or nothing that matters in a linear model.
void expect_no_error(const int states) {
  const Ring ring = linear_ring(states, 0.1);
  const Compiled compiled(ring);
  const Answer exact = by_kalman(ring);
  const std::string what = " with " + std::to_string(states) + " states";
  Workers workers = team_of(1);
  KalmanState state;
  expect_near(total(run_kalman(compiled.problem(), workers, state)), exact.log_lik, 1e-9,
              "the Kalman filter's likelihood" + what);
  expect_near(state.belief.mean[0], exact.mean, 1e-9, "the Kalman filter's mean" + what);
  expect_near(Laplace({compiled.problem()}).restart(compiled.parameters, workers)(0, 0),
              exact.log_lik, 1e-9, "Laplace's approximation" + what);
  expect_near(run(compiled.problem(), "auto", Job::likelihood, 200, 1).log_lik, exact.log_lik, 1e-9,
              "the default's likelihood" + what);
}

void expect_errors_cross_threads() {
  Workers workers = team_of(2);
  std::string caught;
  try {
    workers.for_each(64, kInf, [](int, int) { throw std::domain_error("from a task"); });
  } catch (const std::domain_error& error) {
    caught = error.what();
  }
  expect(caught == "from a task", "an exception reaches the thread that waits");
}

}  // namespace

void engine() {
  for (const int states : {2, 21}) expect_no_error(states);

  const Ring pair = linear_ring(2, 0.7), well = double_well(), wide = linear_ring(12, 0.3);
  for (const char* name : {"sir", "auto"}) {
    expect_exact(Compiled(pair), by_kalman(pair), name, "two linear states");
    expect_exact(Compiled(well), by_quadrature(well), name, "a double well");
  }
  Compiled sparse(wide);
  sparse.control.many_states = sparse.control.many_linear_states = wide.states;
  expect(sparse_links(sparse.model, sparse.control).has_value(), "the ring's guides are sparse");
  expect_exact(sparse, by_kalman(wide), "auto", "a sparse ring");

  expect_errors_cross_threads();
}

}  // namespace check
