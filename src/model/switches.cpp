#include "model/switches.h"

#include <algorithm>
#include <map>

#include "expr/derivative.h"
#include "expr/term.h"

namespace ipf {
namespace {

bool rounds(const Op op) { return op == Op::floor || op == Op::modulo || op == Op::quotient; }
bool jumps(const Op op) { return rounds(op) || op == Op::less || op == Op::less_equal; }
bool bends(const Op op) { return op == Op::abs || op == Op::min || op == Op::max; }

// What is 0 where the node switches, or for a rounding, a whole number.
Term level_of(Graph& graph, const NodeId id) {
  const Node node = graph[id];
  const Term a{&graph, node.a}, b{&graph, node.b};
  return arity(node.op) == 1 ? a : rounds(node.op) ? a / b : a - b;
}

NodeId slope_in_time(Graph& graph, const NodeId id) {
  const SparseNodes slope = jacobian(graph, {id}, Op::time);
  return slope.nodes.empty() ? Graph::kZero : slope.nodes.front();
}

bool is_piecewise_linear(Graph& graph, const NodeId id) {
  const NodeIds parts = graph.needed_by({id});
  return std::all_of(parts.begin(), parts.end(), [&](const NodeId part) {
    return !jumps(graph[part].op) ||
           slope_in_time(graph, slope_in_time(graph, level_of(graph, part).id)) == Graph::kZero;
  });
}

class Averager {
 public:
  Averager(Graph& graph, const NodeIds& nodes, const std::vector<bool>& steady)
      : graph_(graph), one_{&graph, Graph::kOne} {
    std::vector<bool> moves(steady.size());
    for (const NodeId id : graph.needed_by(nodes)) {
      const Node node = graph[id];
      moves[id] = !steady[id] &&
                  (node.op == Op::state || node.op == Op::call ||
                   (arity(node.op) > 0 && (moves[node.a] || moves[node.b] || moves[node.c])));
      if (jumps(node.op) && graph.depends_on(id, Op::time) && !moves[id]) add(id);
    }
  }

  NodeId operator()(const NodeId root) const {
    if (!graph_.depends_on(root, Op::time) || crossings_.empty()) return root;
    Terms ends;
    for (const NodeId id : graph_.needed_by({root})) {
      if (crossings_.count(id) == 0) continue;
      for (Term share : crossings_.at(id)) {
        for (Term& earlier : ends) {
          const Term least = earlier.with(Op::min, share);
          share = earlier.with(Op::max, share);
          earlier = least;
        }
        ends.push_back(share);
      }
    }
    ends.push_back(one_);
    Term mean{&graph_}, from = mean;
    for (const Term to : ends) {
      const Term value = frozen(root, 0.5 * (from + to));
      mean = ends.size() == 1 ? value : mean + choose(to - from, (to - from) * value, {&graph_});
      from = to;
    }
    return mean.id;
  }

 private:
  // A node when this share of the step has passed, which its stages then do not move.
  Term at(const Term node, const Term share) const {
    const auto replace = [&](const NodeId id) {
      const Node input = graph_[id];
      if (input.op == Op::covariate) return graph_.input(Op::covariate_midway, input.index());
      if (input.op != Op::time) return id;
      return (leaf(graph_, Op::step_start) + share * leaf(graph_, Op::step_length)).id;
    };
    return {&graph_, graph_.substitute({node.id}, replace).front()};
  }

  // With each switch as it stands at that share. A remainder goes on along its line.
  Term frozen(const NodeId root, const Term share) const {
    std::map<NodeId, NodeId> image{{Graph::kZero, Graph::kZero}};
    for (const NodeId id : graph_.needed_by({root})) {
      const Node node = graph_[id];
      if (arity(node.op) == 0) {
        image[id] = id;
      } else if (crossings_.count(id) == 0) {
        image[id] = graph_.make(node.op, image[node.a], image[node.b], image[node.c]);
      } else if (node.op == Op::modulo) {
        const Term turns = at({&graph_, graph_.make(Op::quotient, node.a, node.b)}, share);
        image[id] = (Term{&graph_, image[node.a]} - Term{&graph_, image[node.b]} * turns).id;
      } else {
        image[id] = at({&graph_, id}, share).id;
      }
    }
    return {&graph_, image[root]};
  }

  // The level is taken to be linear over the step, with any switch within it as at either end.
  void add(const NodeId id) {
    constexpr double kInside = 1e-6;
    Terms shares;
    const Term level = level_of(graph_, id), zero{&graph_};
    const bool is_known =
        !graph_.depends_on(id, ~only(Op::time)) && is_piecewise_linear(graph_, id);
    for (const double end : {kInside, 1 - kInside}) {
      if (is_known) break;
      const Term line = frozen(level.id, zero.number(end));
      const Term first = at(line, zero), last = at(line, one_);
      const Term mark = rounds(graph_[id].op) ? first.with(Op::max, last).with(Op::floor) : zero;
      const Term share = choose(last - first, (mark - first) / (last - first), zero);
      const Term within = share.with(Op::max, zero).with(Op::min, one_);
      if (shares.empty() || shares.front().id != within.id) shares.push_back(within);
    }
    crossings_[id] = shares;
  }

  Graph& graph_;
  const Term one_;
  std::map<NodeId, Terms> crossings_;  // for each switch, the shares at which it may change
};

}  // namespace

NodeIds across_switches(Graph& graph, const NodeIds& nodes, const std::vector<bool>& steady) {
  NodeIds result(nodes.size());
  std::transform(nodes.begin(), nodes.end(), result.begin(), Averager(graph, nodes, steady));
  return result;
}

SwitchFinder::SwitchFinder(Graph graph, const NodeIds& nodes) {
  NodeIds switches, outputs;
  for (const NodeId id : graph.needed_by(nodes)) {
    const bool is_known = graph.depends_on(id, Op::time) &&
                          !graph.depends_on(id, ~(only(Op::time) | only(Op::covariate)));
    if (jumps(graph[id].op) && is_known && is_piecewise_linear(graph, id)) switches.push_back(id);
  }
  for (const NodeId id : graph.needed_by(switches)) {
    const Op op = graph[id].op;
    if (!(jumps(op) || bends(op)) || !graph.depends_on(id, Op::time)) continue;
    const NodeId level = level_of(graph, id).id;
    rounds_.push_back(rounds(op));
    outputs.insert(outputs.end(), {level, slope_in_time(graph, level)});
  }
  levels_ = Tape(graph, outputs);
}

std::vector<double> SwitchFinder::between(const double from, const double to,
                                          const Covariates covariates, const double most) const {
  const double rounding = 1e-13 * std::max(std::fabs(from), std::fabs(to)) + 1e-11 * (to - from);
  std::vector<double> times, values(levels_.output_count);
  Runner runner(levels_, Bindings());
  Inputs inputs;
  inputs.covariates = covariates;
  for (double now = from; static_cast<double>(times.size()) < most; times.push_back(now)) {
    inputs.time = now + rounding;
    runner.share(inputs);
    runner.point(nullptr, nullptr, values.data());
    now = to;
    for (std::size_t k = 0; k < rounds_.size(); ++k) {
      const double level = values[2 * k], slope = values[2 * k + 1];
      const double mark = rounds_[k] ? std::floor(level) + (slope > 0 ? 1 : 0) : 0;
      const double wait = (mark - level) / slope;
      if (wait >= 0) now = std::min(now, inputs.time + wait);
    }
    if (now > to - rounding) break;
  }
  return times;
}

}  // namespace ipf
