#include "model/noise_step.h"

#include <algorithm>
#include <map>
#include <set>

#include "model/drift_step.h"

namespace ipf {
namespace {

// A node as a steady `coefficient` times a `shape`. That is a product of powers of `factors`.
struct Factored {
  Term coefficient, shape;
  std::map<NodeId, double> factors{};
};

// The states that one noise moves in fixed proportions: dx = direction shape dw.
struct Motion {
  Factored size;
  SparseTerms direction{};
};

class NoiseStepper {
 public:
  NoiseStepper(Graph& graph, const SparseNodes& diffusion, const std::vector<bool>& steady,
               const int states, const bool rises)
      : change(states, Term{&graph}),
        graph_(graph),
        steady_(steady),
        zero_{&graph},
        one_(zero_.number(1)),
        root_(leaf(graph, Op::step_length).with(Op::sqrt)),
        rises_(rises) {
    std::map<int, std::map<NodeId, Motion>> columns;
    NodeIds factors;
    for (std::size_t k = 0; k < diffusion.nodes.size(); ++k) {
      const auto [state, noise] = diffusion.positions[k];
      const Factored size = factorise(diffusion.nodes[k]);
      Motion& motion = columns[noise].try_emplace(size.shape.id, Motion{size}).first->second;
      motion.direction[state] = size.coefficient;
      for (const auto& [factor, power] : size.factors) factors.push_back(factor);
    }
    const std::vector<SparseTerms> slopes = slopes_of(graph, factors, Op::state);
    for (std::size_t k = 0; k < factors.size(); ++k) slopes_[factors[k]] = slopes[k];
    for (const auto& [noise, motions] : columns) add_noise(leaf(graph, Op::noise, noise), motions);
    add_plain_motions();
    // Rounding must not take a state past 0.
    for (const NodeId factor : rooted_) {
      if (graph[factor].op != Op::state) continue;
      Term& own = change[graph[factor].index()];
      own = choose(term(factor).with(Op::less, zero_), own, own.with(Op::max, -term(factor)));
    }
  }

  Terms change;

 private:
  Term term(const NodeId id) const { return {&graph_, id}; }

  // A guard within a root says only what the root does.
  Factored factorise(const NodeId id, const bool in_root = false) const {
    const Node node = graph_[id];
    if (steady_[id]) return {term(id), one_};
    if (node.op == Op::max && in_root && (node.a == Graph::kZero || node.b == Graph::kZero)) {
      return factorise(std::max(node.a, node.b));
    }
    if (node.op == Op::neg) {
      const Factored a = factorise(node.a);
      return {-a.coefficient, a.shape, a.factors};
    }
    if (node.op == Op::mul || node.op == Op::div) {
      Factored a = factorise(node.a, in_root);
      const Factored b = factorise(node.b, in_root);
      for (const auto& [factor, power] : b.factors) {
        a.factors[factor] += node.op == Op::mul ? power : -power;
      }
      if (b.shape.id != one_.id) a.shape = a.shape.with(node.op, b.shape);
      return {a.coefficient.with(node.op, b.coefficient), a.shape, a.factors};
    }
    const bool is_power = node.op == Op::pow && graph_.is_constant(node.b);
    if (node.op != Op::sqrt && !is_power) return {one_, term(id), {{id, 1}}};
    Factored within = factorise(node.a, true);
    for (auto& [factor, power] : within.factors) power *= is_power ? graph_[node.b].value : 0.5;
    return {one_, term(id), within.factors};
  }

  // The slope of a factor along a direction.
  Term along(const NodeId factor, const SparseTerms& direction) {
    return dot(graph_, slopes_[factor], direction);
  }

  // A factor's value after the noises so far.
  Term& current(const NodeId factor) {
    return current_.try_emplace(factor, term(factor)).first->second;
  }

  bool is_linear(const NodeId factor) const {
    const NodeIds parts = graph_.needed_by({factor});
    return std::all_of(parts.begin(), parts.end(), [&](const NodeId id) {
      const Node& node = graph_[id];
      return steady_[id] || node.op == Op::state || node.op == Op::neg || node.op == Op::add ||
             node.op == Op::sub || (node.op == Op::mul && steady_[node.a]) ||
             ((node.op == Op::mul || node.op == Op::div) && steady_[node.b]);
    });
  }

  // Where the motion changes one factor, linearly, that is multiplied by a positive number with the
  // right moments. For a power of 1 it is lognormal, and exact. For a root it is the square of a
  // normal (Andersen 2008), which tends to the noise's own square at 0. Several roots take that
  // form with the sum of their spreads, in which the one nearest to 0 prevails.
  std::optional<Term> by_ratio(const Motion& motion, Term noise) {
    const Term shape = motion.size.shape, tiny = zero_.number(1e-200);
    Term value = zero_, spread = zero_, pairs = zero_;  // spreads are shares of their factors
    int count = 0, roots = 0;
    for (const auto& [factor, power] : motion.size.factors) {
      const Term slope = along(factor, motion.direction);
      if (slope.is_zero()) continue;
      if (!is_linear(factor) || (power != 1 && power != 0.5)) return std::nullopt;
      value = term(factor);
      const Term own =
          slope * root_ * (shape.id == factor ? one_ : shape * value / (value * value + tiny));
      pairs = pairs + spread * own;
      spread = spread + own;
      ++count;
      roots += power == 0.5 ? 1 : 0;
    }
    if (count == 0 || (count > 1 && roots < count)) return std::nullopt;
    Term gain = (spread * (noise - 0.5 * spread)).with(Op::expm1);
    if (roots > 0) {
      const Term stretch = (one_ + 0.375 * spread * spread).with(Op::sqrt),
                 lean = 0.5 * spread * stretch;
      if (rises_) noise = choose((lean * noise).with(Op::less, -one_), -one_ / lean, noise);
      const Term normed =
          stretch * (noise + 0.5 * lean * (noise * noise - one_)) / (one_ + lean * lean);
      if (roots > 1)
        return within_roots(motion, shape * root_ * (0.25 * pairs).with(Op::exp) * normed);
      const Term base = one_ + lean * noise;
      gain = base * base / (one_ + lean * lean) - one_;
    }
    const Term before = current(value.id), slope = along(value.id, motion.direction);
    current(value.id) = before + before * gain;
    return before * gain * choose(slope, one_ / slope, zero_);
  }

  // The distance is cut short where it would take the argument of a root below 0.
  Term within_roots(const Motion& motion, Term distance) {
    for (const auto& [factor, power] : motion.size.factors) {
      const Term slope = along(factor, motion.direction);
      if (power == std::floor(power) || slope.is_zero()) continue;
      rooted_.insert(factor);
      const Term room = current(factor);
      const Term passes = (room * (room + slope * distance)).with(Op::less, zero_);
      distance = choose(passes, -room / slope, distance);
    }
    for (const auto& [factor, power] : motion.size.factors) {
      if (power == std::floor(power)) continue;
      current(factor) = current(factor) + along(factor, motion.direction) * distance;
    }
    return distance;
  }

  // Otherwise it takes Platen's differences (Kloeden and Platen 1992, section 15.1).
  void add_noise(const Term noise, const std::map<NodeId, Motion>& motions) {
    SparseTerms sds;
    for (const auto& [shape, motion] : motions) {
      for (const auto& [state, part] : motion.direction) sds[state] = part * term(shape) * root_;
    }
    for (const auto& [shape, motion] : motions) {
      const auto shifted = [&, root = shape](const double sign) {
        const auto replace = [&](const NodeId id) {
          const Node node = graph_[id];
          const bool is_moved = node.op == Op::state && sds.count(node.index()) > 0;
          return is_moved ? (term(id) + sign * sds.at(node.index())).id : id;
        };
        return term(graph_.substitute({root}, replace).front());
      };
      std::optional<Term> distance = by_ratio(motion, noise);
      if (!distance) {
        const Term up = shifted(1), down = shifted(-1), here = term(shape);
        const Term bent = (up + down + 2 * here) * noise + (up - down) * (noise * noise - one_);
        if (up.id == shape) {
          plain_.emplace_back(motion, noise);
          continue;
        }
        distance = within_roots(motion, 0.25 * root_ * bent);
      }
      move(change, motion, *distance);
    }
  }

  // One whose own noise does not change its size takes that halfway through what the others do.
  void add_plain_motions() {
    Terms rough = change;
    NodeIds shapes;
    for (const auto& [motion, noise] : plain_) {
      move(rough, motion, motion.size.shape * root_ * noise);
      shapes.push_back(motion.size.shape.id);
    }
    const Terms sizes = later(graph_, shapes, 0, moved(rough, zero_.number(0.5)));
    for (std::size_t k = 0; k < plain_.size(); ++k) {
      move(change, plain_[k].first, sizes[k] * root_ * plain_[k].second);
    }
  }

  static void move(Terms& states, const Motion& motion, const Term distance) {
    for (const auto& [state, part] : motion.direction)
      states[state] = states[state] + part * distance;
  }

  Graph& graph_;
  const std::vector<bool>& steady_;
  const Term zero_, one_, root_;  // the last of the step's length
  const bool rises_;
  std::map<NodeId, SparseTerms> slopes_;  // of each factor
  std::map<NodeId, Term> current_;
  std::set<NodeId> rooted_;                     // the factors at which a distance may be cut short
  std::vector<std::pair<Motion, Term>> plain_;  // with their noises
};

}  // namespace

NodeIds with_guarded_roots(Graph& graph, const NodeIds& nodes) {
  NodeIds image(graph.size(), Graph::kZero), result;
  for (const NodeId id : graph.needed_by(nodes)) {
    const Node node = graph[id];
    Term a{&graph, image[node.a]};
    const Op inner = graph[a.id].op;
    const bool is_root = node.op == Op::sqrt || node.op == Op::pow;
    if (is_root && graph.varies(a.id) && inner != Op::max && inner != Op::abs && inner != Op::exp) {
      const Term power{&graph, image[node.b]}, guarded = a.with(Op::max, {&graph});
      a = node.op == Op::sqrt ? guarded : choose(power - power.with(Op::floor), guarded, a);
    }
    image[id] = arity(node.op) == 0 ? id : graph.make(node.op, a.id, image[node.b], image[node.c]);
  }
  for (const NodeId id : nodes) result.push_back(image[id]);
  return result;
}

Terms noise_step(Graph& graph, const SparseNodes& diffusion, const std::vector<bool>& steady,
                 const int states, const bool rises) {
  return NoiseStepper(graph, diffusion, steady, states, rises).change;
}

}  // namespace ipf
