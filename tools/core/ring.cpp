#include "ring.h"

#include "expr/term.h"

namespace check {
namespace {

using namespace ipf;

int row_count(const Ring& ring) { return static_cast<int>(ring.data.size()) / ring.states; }

double log_normal(const double x, const double sd) {
  return -(x * x / (sd * sd) + kLogTwoPi) / 2 - std::log(sd);
}

// The one parameter is the error's sd.
Equations equations_of(const Ring& ring) {
  Equations made;
  Graph& graph = made.graph;
  made.initial_noise_count = made.dynamics.noise_count = made.series_count = ring.states;
  const Term sd = leaf(graph, Op::param), one = sd.number(1);
  for (int i = 0; i < ring.states; ++i) {
    const Term x = leaf(graph, Op::state, i), next = leaf(graph, Op::state, (i + 1) % ring.states);
    made.initial.push_back(graph.input(Op::noise, i));
    made.dynamics.drift.push_back(
        (ring.pull * (next - x) + ring.growth * x - ring.cubic * x * x * x).id);
    made.dynamics.diffusion.positions.push_back({i, i});
    made.dynamics.diffusion.nodes.push_back(graph.constant(ring.noise));

    const Term y = leaf(graph, Op::datum, i), score = (y - x) / sd;
    const auto if_seen = [&](const Term value) {
      return choose(y.with(Op::missing), y.number(0), value).id;
    };
    made.log_densities.push_back(
        if_seen(-0.5 * (score * score + kLogTwoPi * one) - sd.with(Op::log)));
    made.deviances.push_back(if_seen(score * score));
    made.data_counts.push_back(if_seen(one));
    made.arguments.push_back(x.id);
    made.information.push_back(if_seen(one / (sd * sd)));
    made.gaussian.residuals.push_back(if_seen(y - x));
    made.gaussian.spreads.push_back(if_seen(sd));
  }
  made.gaussian.initial = made.initial;
  return made;
}

Tables tables_of(const Ring& ring) {
  Tables tables;
  tables.records = ConstMatrixView(ring.data.data(), ring.states, row_count(ring));
  return tables;
}

Schedule schedule_of(const Ring& ring, const Tables& tables) {
  Schedule schedule;
  schedule.tables = &tables;
  schedule.first_segment = schedule.first_record = {0};
  for (int row = 0; row < row_count(ring); ++row) {
    schedule.times.push_back(row);
    schedule.segments.push_back(
        row == 0 ? Segment{kInitialStep, 1, 0, 0, 0, 0, -1, 0}
                 : Segment{kTimeStep, ring.steps, row - 1.0, 1.0 / ring.steps, 0, 0, -1, 0});
    schedule.first_segment.push_back(row + 1);
    schedule.first_record.push_back(row + 1);
  }
  return schedule;
}

}  // namespace

Compiled::Compiled(const Ring& ring)
    : model(equations_of(ring)),
      tables(tables_of(ring)),
      schedule(schedule_of(ring, tables)),
      parameters({{ring.error}, nullptr}, model, tables) {
  model.derivatives();
}

Answer by_kalman(const Ring& ring) {
  const int n = ring.states;
  const double h = 1.0 / ring.steps;
  Matrix step = Matrix::Identity(n, n) * (1 + h * (ring.growth - ring.pull));
  for (int i = 0; i < n; ++i) step(i, (i + 1) % n) += h * ring.pull;
  Vector mean = Vector::Zero(n);
  Matrix covariance = Matrix::Identity(n, n);
  double log_lik = 0;
  for (int row = 0; row < row_count(ring); ++row) {
    for (int k = 0; row > 0 && k < ring.steps; ++k) {
      mean = step.lazyProduct(mean).eval();
      covariance = step.lazyProduct(covariance).eval().lazyProduct(step.transpose());
      covariance.diagonal().array() += h * ring.noise * ring.noise;
    }
    for (int i = 0; i < n; ++i) {
      const double miss = ring.data[row * n + i] - mean[i];
      if (std::isnan(miss)) continue;
      const Vector column = covariance.col(i);
      const double variance = column[i] + ring.error * ring.error;
      log_lik += log_normal(miss, std::sqrt(variance));
      mean += column * (miss / variance);
      covariance -= column.lazyProduct(column.transpose()) / variance;
    }
  }
  return {log_lik, mean[0]};
}

// The trapezoid rule, whose error on these smooth densities is far below that of any filter.
Answer by_quadrature(const Ring& ring) {
  constexpr int kPoints = 241;
  constexpr double kReach = 6, kSpacing = 2 * kReach / (kPoints - 1);
  const double h = 1.0 / ring.steps;
  const Vector x = Vector::LinSpaced(kPoints, -kReach, kReach);
  const auto densities = [&](const double centre, const double sd) -> Vector {
    return x.unaryExpr([&](const double at) { return std::exp(log_normal(at - centre, sd)); });
  };
  Matrix step(kPoints, kPoints);
  for (int j = 0; j < kPoints; ++j) {
    const double drift = (ring.growth - ring.cubic * x[j] * x[j]) * x[j];
    step.col(j) = kSpacing * densities(x[j] + h * drift, ring.noise * std::sqrt(h));
  }
  Vector mass = kSpacing * densities(0, 1);
  for (int row = 0; row < row_count(ring); ++row) {
    for (int k = 0; row > 0 && k < ring.steps; ++k) mass = step.lazyProduct(mass).eval();
    mass.array() *= densities(ring.data[row], ring.error).array();
  }
  return {std::log(mass.sum()), mass.dot(x) / mass.sum()};
}

}  // namespace check
