// A model as nodes of a graph, before any scheme has made steps of it.
#pragma once

#include <cstdint>
#include <vector>

#include "expr/derivative.h"

namespace ipf {

enum class Scheme : std::uint8_t { euler, rk4, exponential, discrete, automatic };

// dx = drift dt + diffusion dw + jumps. After the user's states come the random effects, as
// standard normals, and then any past values. Increments are functions of the first noises.
struct Dynamics {
  NodeIds drift;
  SparseNodes diffusion;  // a row for each state, and a column for each noise
  NodeIds effects;        // their values
  int noise_count = 0;
  Scheme scheme = Scheme::euler;
  NodeIds jumps{};     // empty without increments
  NodeIds advanced{};  // where any solver takes the user's states, before the rest is added
  NodeIds inflows{};   // the part of the drift that is infusions; empty without doses
  bool lands = false;  // on exact data, which no step that meets a barrier can be solved for
};

// For reports of a failure.
struct Increment {
  NodeId value;
  NodeIds arguments;
};

// What methods that assume Gaussian errors need. It has no residuals unless every family is
// Gaussian on some scale. They are the data less their means on that scale, made independent.
struct GaussianView {
  NodeIds residuals, spreads;
  NodeId log_jacobian = Graph::kZero;  // of the change of scale
  NodeIds initial;                     // with a normal of the same moments for each distribution
};

// An mvnormal() formula: see Parameters::whitenings.
struct CorrelatedErrors {
  int first_series, size;
  NodeIds covariance;  // by column
};

// A series that is observed without error: see land().
struct ExactSeries {
  int series;
  NodeId value;
};

// One dose() of an event, and its last few doses. A duration of 0 is all at once. At the event, the
// first is its own, and the second one that it displaces, which must have ended.
struct Dose {
  int state;
  NodeId flag;
  NodeId steady, interval;  // 1 to start from the regimen's steady state, and 2 to add that
  NodeIds amounts, starts, durations;
};

// The roles of a graph's nodes. Every noise u is standard normal.
struct Equations {
  Graph graph;
  NodeIds initial;  // the state, from noises of its own
  int initial_noise_count = 0;
  std::vector<int> stationary;  // the states whose initial noises stand for that law
  double discrete_step = 0;     // if the step is the model
  Dynamics dynamics;
  std::vector<Increment> increments;
  int increment_noise_count = 0;
  bool is_smooth = true;   // whether paths have derivatives in their noises
  std::vector<int> whole;  // the states that no continuous noise reaches, though some noise may
  // The states that the user's code was seen to leave as they are. It may move them elsewhere, so
  // this only steers proposals, and no step rests on it.
  std::vector<int> unmoved;
  // The state after any resets and events. Their flags and amounts follow the covariates.
  NodeIds after_events;
  std::vector<Dose> doses;

  int series_count = 0;
  NodeIds log_densities;           // of each series or mvnormal(); 0 where its data are missing
  NodeIds deviances, data_counts;  // likewise; see Misfit
  // The observations' information about the state is J' W J, where J is the Jacobian of
  // `arguments` and W is diagonal, plus what the derivatives of `own_densities` show.
  NodeIds arguments, information, own_densities;
  std::vector<CorrelatedErrors> correlated;
  std::vector<ExactSeries> exact;
  GaussianView gaussian;
};

}  // namespace ipf
