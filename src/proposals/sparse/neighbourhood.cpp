#include "proposals/sparse/neighbourhood.h"

#include <algorithm>
#include <utility>

namespace ipf {
namespace {

std::vector<Position> reverse_columns(std::vector<Position> positions, const int columns) {
  for (Position& at : positions) at.column = columns - 1 - at.column;
  return positions;
}

}  // namespace

std::optional<Pattern> sparse_links(const Model& model, const Control& control) {
  const int states = model.state_count;
  if (states < control.many_states || model.noise_count(kTimeStep) == 0 ||
      !model.equations.is_smooth || !model.equations.exact.empty() ||
      model.equations.graph.call_states > 0) {
    return std::nullopt;
  }
  const Derivatives& derivatives = model.derivatives();
  if (derivatives.linear_dynamics && derivatives.linear_observations &&
      states < control.many_linear_states) {
    return std::nullopt;
  }
  // A guide needs room for the neighbours of neighbours.
  const int most = std::min(control.most_neighbours, states) / 3;
  std::vector<Position> links;
  const auto link = [&](const std::vector<Position>& pairs) {
    for (const auto [i, j] : pairs) links.insert(links.end(), {{i, j}, {j, i}});
  };
  // Each row of `groups` has states that are all linked.
  const auto link_within = [&](const Pattern& groups) {
    if (groups.longest_row() > most) return false;
    link(groups.transposed().times(groups).positions());
    return true;
  };
  for (int i = 0; i < states; ++i) links.push_back({i, i});
  for (std::size_t kind = 0; kind < model.steps.size(); ++kind) {
    const TransitionDerivatives& step = derivatives.steps[kind];
    link(step.in_state.positions);
    if (!link_within({model.steps[kind].noise_count, states, flipped(step.in_noise.positions)})) {
      return std::nullopt;
    }
  }
  const int arguments = derivatives.argument_count;
  const Pattern slopes(arguments, states, derivatives.argument_jacobian.positions);
  if (!link_within(
          Pattern(arguments, arguments, derivatives.information.positions).times(slopes))) {
    return std::nullopt;
  }
  Pattern all(states, states, links);
  if (all.longest_row() > most) return std::nullopt;
  return all;
}

std::optional<Pattern> widened(const Pattern& near, const Pattern& links, const Control& control) {
  constexpr double kLeastGrowth = 1.4;
  std::optional<Pattern> widest;
  while (!widest || widest->size() < kLeastGrowth * near.size()) {
    const Pattern& last = widest ? *widest : near;
    Pattern wider = last.times(links);
    if (wider.size() == last.size() || wider.longest_row() > control.most_neighbours) break;
    widest = std::move(wider);
  }
  return widest;
}

StepPatterns::StepPatterns(const TransitionDerivatives& step, const int noises, const Pattern& near)
    : in_state_flipped(near.rows(), near.rows(), flipped(step.in_state.positions)),
      in_noise(near.rows(), noises, reverse_columns(step.in_noise.positions, noises)),
      in_noise_flipped(noises, near.rows(),
                       flipped(reverse_columns(step.in_noise.positions, noises))),
      mixed(near.rows(), noises, reverse_columns(flipped(step.mixed_curvature.positions), noises)),
      noise_curvature(
          noises, noises,
          reverse_columns(flipped(reverse_columns(step.noise_curvature.positions, noises)),
                          noises)),
      gain(near.times(in_noise)),
      lower(in_noise_flipped.times(gain).below_diagonal()),
      steering(noises, near.rows(), flipped(reverse_columns(gain.positions(), noises))),
      coupling(noises, noises,
               reverse_columns(flipped(reverse_columns(lower.positions(), noises)), noises)) {}

Neighbourhood::Neighbourhood(const Model& model, Pattern pairs) : near(std::move(pairs)) {
  for (const auto [i, j] : near.positions()) opposite.push_back(near.find(j, i));
  for (std::size_t kind = 0; kind < model.steps.size(); ++kind) {
    steps.emplace_back(model.derivatives().steps[kind], model.steps[kind].noise_count, near);
  }
}

}  // namespace ipf
