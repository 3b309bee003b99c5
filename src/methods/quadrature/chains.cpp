#include "methods/quadrature/chains.h"

#include <algorithm>
#include <numeric>
#include <optional>

#include "expr/reading.h"
#include "expr/term.h"

namespace ipf {
namespace {

class ChainFinder {
 public:
  explicit ChainFinder(const Model& model)
      : model_(model), graph_(model.equations.graph), is_random_(model.state_count) {
    for (int i = 0; i < model.state_count; ++i) {
      is_random_[i] = any_depends(graph_, updates(i), only(Op::noise));
      sources_.push_back(inputs_read(graph_, updates(i), Op::state));
    }
  }

  std::vector<Chain> find() {
    std::vector<Chain> chains;
    std::vector<Part> parts = independent_parts();
    for (const Part& part : parts) {
      std::optional<Chain> chain = as_chain(part);
      if (!chain) return {};
      chains.push_back(std::move(*chain));
    }
    return chains;
  }

 private:
  // Some of the observations, and the states that bear on them.
  struct Part {
    NodeIds densities;
    std::vector<int> states;
  };

  NodeIds updates(const int state) const {
    NodeIds nodes;
    for (const Transition& step : model_.steps) nodes.push_back(step.next[state]);
    return nodes;
  }

  std::vector<int> upstream(std::vector<int> states) const {
    for (std::size_t k = 0; k < states.size(); ++k) {
      for (const int source : sources_[states[k]]) {
        if (std::find(states.begin(), states.end(), source) == states.end()) {
          states.push_back(source);
        }
      }
    }
    return states;
  }

  std::vector<int> noises(const Part& part, const StepKind kind) const {
    NodeIds nodes;
    for (const int state : part.states) nodes.push_back(model_.steps[kind].next[state]);
    return inputs_read(graph_, nodes, Op::noise);
  }

  bool share_noise(const Part& a, const Part& b) const {
    for (const StepKind kind : {kInitialStep, kTimeStep}) {
      const std::vector<int> own = noises(a, kind), other = noises(b, kind);
      if (std::find_first_of(own.begin(), own.end(), other.begin(), other.end()) != own.end()) {
        return true;
      }
    }
    return false;
  }

  bool has_noise(const Part& part) const { return share_noise(part, part); }

  // Observations without noise join the first part.
  std::vector<Part> independent_parts() const {
    std::vector<Part> parts;
    const auto part_of = [&](const NodeIds& densities) {
      return Part{densities, upstream(inputs_read(graph_, densities, Op::state))};
    };
    const auto joined = [&](Part part, const Part& other) {
      part.densities.insert(part.densities.end(), other.densities.begin(), other.densities.end());
      return part_of(part.densities);
    };
    Part plain;
    for (const NodeId density : model_.equations.log_densities) {
      Part part = part_of({density});
      if (!has_noise(part)) {
        plain = joined(plain, part);
        continue;
      }
      const auto linked = std::partition(
          parts.begin(), parts.end(), [&](const Part& other) { return !share_noise(part, other); });
      part = std::accumulate(linked, parts.end(), part, joined);
      parts.erase(linked, parts.end());
      parts.push_back(part);
    }
    if (!parts.empty()) parts.front() = joined(parts.front(), plain);
    return parts;
  }

  // Whether a state has noise of its own, or reads one that has.
  bool varies(const int state) const {
    const std::vector<int> sources = upstream({state});
    return std::any_of(sources.begin(), sources.end(), [&](const int i) { return is_random_[i]; });
  }

  std::optional<Chain> as_chain(Part part) {
    std::vector<int>& states = part.states;
    const auto random = std::stable_partition(states.begin(), states.end(),
                                              [&](const int i) { return varies(i); }) -
                        states.begin();
    Chain chain;
    chain.state_count = static_cast<int>(states.size());
    chain.is_driven = !noises(part, kTimeStep).empty();
    const std::size_t initial_noises = noises(part, kInitialStep).size();
    chain.has_initial_noise = initial_noises > 0;
    if (initial_noises > 1 || (chain.is_driven && random > 1)) return std::nullopt;
    for (std::size_t kind = 0; kind < model_.steps.size(); ++kind) {
      NodeIds next;
      for (const int state : states) next.push_back(model_.steps[kind].next[state]);
      if (kind == kTimeStep && chain.is_driven) {
        const NodeIds slopes = jacobian(graph_, {next[0]}, Op::noise).nodes;
        if (any_depends(graph_, slopes, only(Op::noise))) return std::nullopt;
        Term variance{&graph_};
        for (const NodeId id : slopes) variance = variance + Term{&graph_, id} * Term{&graph_, id};
        const Term sd = variance.with(Op::sqrt);
        next.insert(next.end(), {(sd.number(1) / sd).id, sd.with(Op::log).id});
      }
      chain.steps.push_back(renumbered(next, states, kind == kInitialStep));
    }
    chain.observe = renumbered({graph_.sum(part.densities)}, states, false);
    return chain;
  }

  Tape renumbered(const NodeIds& nodes, const std::vector<int>& states, const bool keeps_noise) {
    const NodeIds outputs = graph_.substitute(nodes, [&](const NodeId id) {
      const Node node = graph_[id];
      if (node.op == Op::noise) return keeps_noise ? graph_.input(Op::noise, 0) : Graph::kZero;
      if (node.op != Op::state) return id;
      const auto place = std::find(states.begin(), states.end(), node.index()) - states.begin();
      return graph_.input(Op::state, static_cast<int>(place));
    });
    return {graph_, outputs};
  }

  const Model& model_;
  Graph graph_;
  std::vector<bool> is_random_;
  std::vector<std::vector<int>> sources_;  // the states that each reads
};

}  // namespace

std::vector<Chain> find_chains(const Model& model) {
  // The search is cubic in the states, and so many are seldom independent.
  constexpr int kMostStates = 64;
  const Equations& equations = model.equations;
  // A call reads the states by their own numbers, which a chain changes.
  if ((equations.graph.call_states > 0 && model.state_count > 1) || !equations.exact.empty() ||
      model.state_count > kMostStates) {
    return {};
  }
  return ChainFinder(model).find();
}

}  // namespace ipf
