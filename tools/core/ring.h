// The model of the engine's checks, as R would compile it, with its data and exact answers.
#pragma once

#include "model/problem.h"

namespace check {

// dx[i] = (pull (x[i + 1] - x[i]) + growth x[i] - cubic x[i]^3) dt + noise dw[i], from standard
// normal states, with y[i] ~ normal(x[i], error) at the times 0, 1, 2 and so on.
struct Ring {
  int states;
  double pull, growth, cubic, noise, error;
  int steps;                 // between two rows
  std::vector<double> data;  // by row
};

struct Answer {
  double log_lik;
  double mean;  // of the first state at the last row
};

Answer by_kalman(const Ring& ring);      // without the cubic term
Answer by_quadrature(const Ring& ring);  // for one state

// All that a Problem refers to.
struct Compiled {
  explicit Compiled(const Ring& ring);
  Compiled(const Compiled&) = delete;

  ipf::Problem problem() const { return {model, parameters, schedule, control}; }

  const ipf::Model model;
  const ipf::Tables tables;
  const ipf::Schedule schedule;
  const ipf::Parameters parameters;
  ipf::Control control;
};

}  // namespace check
