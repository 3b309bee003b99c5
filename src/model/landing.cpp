#include "model/landing.h"

#include "model/elimination.h"

namespace ipf {
namespace {

// A vector in the noises, without its zeros.
using Direction = SparseTerms;

// A component whose square overflows, so that the density is 0 and the state still finite.
constexpr double kImpossible = 1e200;

// Relative to its terms, a difference that is only rounding.
constexpr double kRounding = 1e-8;

class Lander {
 public:
  Lander(Graph& graph, const Equations& equations, const NodeIds& next)
      : graph_(graph), zero_{&graph}, one_(zero_.number(1)) {
    for (const ExactSeries& exact : equations.exact) values_.push_back(exact.value);
    values_ = graph.substitute(values_, [&](const NodeId id) {
      const Node node = graph[id];
      if (node.op == Op::state) return next[node.index()];
      if (node.op == Op::time) return (term(id) + leaf(graph, Op::step_length)).id;
      if (node.op != Op::covariate) return id;
      return graph.input(Op::datum, equations.series_count + node.index());
    });
    slopes_ = slopes_of(graph, values_, Op::noise);
    for (std::size_t k = 0; k < values_.size(); ++k) {
      if (slopes_[k].empty()) landing.unreached.push_back(equations.exact[k].series);
      solve(k, leaf(graph, Op::datum, equations.exact[k].series));
    }
    landing.next = at(next, noises_);
    for (std::size_t k = 0; k < values_.size(); ++k) {
      conclude(k);
      const Node value = graph[equations.exact[k].value];
      if (value.op != Op::state) continue;
      NodeId& state = landing.next[value.index()];  // it takes the datum without rounding
      state = choose(solutions_[k].movable, solutions_[k].datum, term(state)).id;
    }
  }

  Landing landing;

 private:
  struct Solution {
    Direction direction;
    Term datum, movable, component, slope;
    bool is_linear;
  };

  Term term(const NodeId id) const { return {&graph_, id}; }

  Term noise_in(const Direction& noises, const int j) const {
    const auto found = noises.find(j);
    return found == noises.end() ? leaf(graph_, Op::noise, j) : found->second;
  }

  NodeIds at(const NodeIds& nodes, const Direction& noises) const {
    return graph_.substitute(nodes, [&](const NodeId id) {
      return graph_[id].op == Op::noise ? noise_in(noises, graph_[id].index()).id : id;
    });
  }

  Direction along(const Direction& direction, const Term distance) const {
    Direction moved = noises_;
    for (const auto& [j, entry] : direction) moved[j] = noise_in(noises_, j) + distance * entry;
    return moved;
  }

  // The miss, and its slope in a direction.
  std::pair<Term, Term> miss(const std::size_t k, const Solution& solution,
                             const Direction& noises) const {
    const NodeIds both = at({values_[k], dot(graph_, slopes_[k], solution.direction).id}, noises);
    return {solution.datum - term(both[0]), term(both[1])};
  }

  Solution choose_direction(const std::size_t k, const Term datum) const {
    Direction direction = slopes_[k], quiet;
    bool is_linear = true;
    for (const auto& [j, slope] : direction) {
      quiet[j] = zero_;
      is_linear = is_linear && !graph_.depends_on(slope.id, Op::noise);
    }
    for (auto& [j, slope] : direction) slope = is_linear ? slope : term(at({slope.id}, quiet)[0]);
    const Term whole = dot(graph_, direction, direction);
    for (const Solution& earlier : solutions_) {
      const Term overlap = dot(graph_, earlier.direction, direction);
      if (overlap.is_zero()) continue;
      for (const auto& [j, entry] : earlier.direction) {
        Term& own = direction.try_emplace(j, zero_).first->second;
        own = own - overlap * entry;
      }
    }
    const Term square = dot(graph_, direction, direction), length = square.with(Op::sqrt);
    const Term movable = choose(datum.with(Op::missing), zero_,
                                (kRounding * kRounding * whole).with(Op::less, square));
    for (auto& [j, entry] : direction) entry = choose(movable, entry / length, zero_);
    return {direction, datum, movable, zero_, length, is_linear};
  }

  // Newton's method, whose first steps are kept short. One step is exact for a linear value.
  void solve(const std::size_t k, const Term datum) {
    constexpr int kIterations = 12;
    Solution solution = choose_direction(k, datum);
    Term drawn = zero_;
    for (const auto& [j, entry] : solution.direction) drawn = drawn + entry * noise_in(noises_, j);
    noises_ = along(solution.direction, -drawn);
    Term& t = solution.component;
    if (solution.is_linear) t = miss(k, solution, noises_).first / solution.slope;
    for (int iteration = 0; iteration < kIterations && !solution.is_linear; ++iteration) {
      // From the solution itself, two steps have its first three derivatives.
      if (iteration == kIterations - 2) t = t.with(Op::copy);
      const auto [gap, slope] = miss(k, solution, along(solution.direction, t));
      const Term longest = zero_.number(2 << iteration);
      t = t + (gap / slope).with(Op::min, longest).with(Op::max, -longest);
    }
    t = choose(solution.movable, t, zero_);
    noises_ = along(solution.direction, t);
    solutions_.push_back(solution);
  }

  // A series that cannot be moved has probability 1 if it matches, and otherwise 0. One that is not
  // linear gives NaN unless it has landed, and rises all along the noise's range, for otherwise
  // there may be a second solution.
  void conclude(const std::size_t k) {
    constexpr double kRange = 4;
    const Solution& solution = solutions_[k];
    const auto [gap, slope] = miss(k, solution, noises_);
    const Term size = gap.with(Op::abs), rounding = kRounding * solution.datum.with(Op::abs);
    Term t = solution.component;
    if (!solution.is_linear) {
      Term sound = size.with(Op::less_equal, kRounding * slope + kRounding * rounding);
      for (const double end : {-kRange, kRange}) {
        const Direction far = along(solution.direction, zero_.number(end) - t);
        const Term falls = miss(k, solution, far).second.with(Op::less, zero_);
        sound = sound.with(Op::both, choose(falls.with(Op::missing), one_, one_ - falls));
      }
      t = choose(sound, t, zero_.number(kNaN));
    }
    const Term stuck =
        choose(size.with(Op::less_equal, rounding), zero_, zero_.number(kImpossible));
    const Term absent = solution.datum.with(Op::missing);
    const Term log_slope = (solution.is_linear ? solution.slope : slope).with(Op::log);
    landing.next.push_back(choose(solution.movable, t, choose(absent, zero_, stuck)).id);
    landing.next.push_back(choose(solution.movable, log_slope, zero_.number(-kLogTwoPi / 2)).id);
  }

  Graph& graph_;
  const Term zero_, one_;
  NodeIds values_;                 // of the series, in the step's noises
  std::vector<Direction> slopes_;  // of those
  std::vector<Solution> solutions_;
  Direction noises_;  // those that have been changed
};

}  // namespace

Landing land(Graph& graph, const Equations& equations, const NodeIds& next) {
  return Lander(graph, equations, next).landing;
}

}  // namespace ipf
