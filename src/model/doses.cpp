#include "model/doses.h"

#include <algorithm>

#include "expr/reading.h"
#include "model/drift_step.h"
#include "model/flow.h"
#include "model/linear_part.h"

namespace ipf {
namespace {

// Each dose then takes three exponentials of their rates.
constexpr std::size_t kMostSteadyStates = 8;

// A dose that arrives with an observation comes first, whatever the rounding.
Term just_after(const Term time) { return time + 1e-11 * time.with(Op::abs) + time.number(1e-10); }

struct Slot {
  Slot(Graph& graph, const Dose& dose, const std::size_t k, const double share = 0) {
    const Terms own =
        later(graph, {dose.amounts.at(k), dose.starts.at(k), dose.durations.at(k)}, share);
    amount = own[0];
    start = own[1];
    duration = own[2];
  }

  Term end() const { return start + duration; }
  // What has come at once by then.
  Term bolus_by(const Term time) const {
    const Term zero = time.number(0);
    return choose(duration, zero,
                  choose(start.with(Op::less_equal, just_after(time)), amount, zero));
  }

  Term amount, start, duration;
};

// The states of one linear group, when a dose has been repeated for ever.
class SteadyState {
 public:
  SteadyState(Graph& graph, const SplitDrift& split, const std::vector<int>& group)
      : graph_(graph),
        group_(group),
        size_(static_cast<int>(group.size())),
        linear_(graph, sparse_rows(graph, split.linear, split.rest.size()), group) {
    for (const int state : group) forcing_.push_back({&graph, split.rest[state]});
  }

  // The part that is there without any dose.
  Terms baseline() const { return solve_negative(linear_, forcing_); }

  // An `interval` of 0 is a constant infusion, of the amount in each unit of time.
  Terms of(const int state, const Slot& slot, const Term interval) const {
    const Term now = just_after(leaf(graph_, Op::time)), zero{&graph_};
    const Term since_start = (now - slot.start).with(Op::modulo, interval);
    const Term since_end = (now - slot.end()).with(Op::modulo, interval);
    const TermMatrix cycle = exponential_change(linear_, interval);
    // The sum over all the cycles of what is left of a unit that came so long ago in each.
    const auto left = [&](const Term since) {
      const TermMatrix change = exponential_change(linear_, since);
      Terms column;
      for (int i = 0; i < size_; ++i) column.push_back(change(i, place(state)));
      column[place(state)] = column[place(state)] + zero.number(1);
      return solve_negative(cycle, column);
    };
    const Terms started = left(since_start), ended = left(since_end);
    Terms inflow;
    for (int i = 0; i < size_; ++i) {
      const Term is_dosed = zero.number(i == place(state) ? 1 : 0);
      const Term running = is_dosed * (slot.duration + since_end - since_start) / interval;
      inflow.push_back(
          choose(interval, (running + ended[i] - started[i]) / slot.duration, is_dosed));
    }
    Terms states = solve_negative(linear_, inflow);
    for (int i = 0; i < size_; ++i) {
      states[i] =
          slot.amount * choose(interval, choose(slot.duration, states[i], started[i]), states[i]);
    }
    return states;
  }

 private:
  int place(const int state) const {
    return static_cast<int>(std::find(group_.begin(), group_.end(), state) - group_.begin());
  }

  // The solution of -matrix x = right.
  Terms solve_negative(const TermMatrix& matrix, const Terms& right) const {
    return Elimination(graph_, matrix.sparse({&graph_, graph_.constant(-1)}), 0).solve(right);
  }

  Graph& graph_;
  const std::vector<int>& group_;
  const int size_;
  const TermMatrix linear_;
  Terms forcing_;
};

// Whether a dose can arrive within a step, in a state in which the drift is not linear.
bool meets_curve(Graph& graph, const Dynamics& dynamics, const Dose& dose) {
  if (dynamics.scheme == Scheme::discrete || graph.call_states > 0 ||
      !any_depends(graph, dose.starts, only(Op::param) | only(Op::state))) {
    return false;
  }
  const SplitDrift split = split_drift(graph, dynamics.drift, find_steady(graph, dynamics));
  const std::vector<int> read = inputs_read(graph, split.rest, Op::state);
  return std::count(read.begin(), read.end(), dose.state) > 0;
}

// Such a dose, and the share of the step for which it acts.
struct CurvedDose {
  int state;
  Term amount, share;
};

}  // namespace

TimeStep dosed_step(Graph& graph, const Equations& equations, const bool rises) {
  Dynamics dynamics = equations.dynamics;
  dynamics.lands = !equations.exact.empty();
  if (equations.doses.empty()) return time_step(graph, dynamics, rises);
  const Term zero{&graph}, one = zero.number(1), length = leaf(graph, Op::step_length);
  const Term from = leaf(graph, Op::step_start), to = from + length;
  Terms before(dynamics.drift.size(), zero), after = before;
  dynamics.inflows = ids_of(before);
  // A drift that reads the time, or that is a map or a call, gets the line alone.
  const bool bends = dynamics.scheme != Scheme::discrete && graph.call_states == 0 &&
                     !any_depends(graph, dynamics.drift, only(Op::time));
  const SparseNodes slopes =
      jacobian(graph, bends ? ids_of(later(graph, dynamics.drift, 0.5)) : NodeIds(), Op::state);
  std::vector<CurvedDose> curved;
  for (const Dose& dose : equations.doses) {
    // Of the boluses: their sum, their shares s of the step, and then s (1 - s) times 1 - s and s.
    Term sum = zero, late = zero, first_bend = zero, last_bend = zero;
    for (std::size_t k = 0; k < dose.amounts.size(); ++k) {
      const Slot slot(graph, dose, k, 0.5);
      const Term overlap = slot.end().with(Op::min, to) - slot.start.with(Op::max, from);
      const Term inflow = slot.amount / slot.duration * overlap.with(Op::max, zero) / length;
      for (NodeId* sum : {&dynamics.drift.at(dose.state), &dynamics.inflows.at(dose.state)})
        *sum = (Term{&graph, *sum} + choose(slot.duration, inflow, zero)).id;
      const Term bolus = slot.bolus_by(to) - slot.bolus_by(from);
      const Term share = ((slot.start - from) / length).with(Op::min, one),
                 bend = bolus * share * (one - share);
      sum = sum + bolus;
      late = late + bolus * share;
      first_bend = first_bend + bend * (one - share);
      last_bend = last_bend + bend * share;
    }
    if (meets_curve(graph, equations.dynamics, dose)) {
      curved.push_back({dose.state, sum, choose(sum, one - late / sum, zero)});
      after[dose.state] = after[dose.state] + late;
      continue;
    }
    SparseTerms column;
    for (std::size_t k = 0; k < slopes.nodes.size(); ++k) {
      const auto [i, j] = slopes.positions[k];
      if (j == dose.state) column[i] = length * Term{&graph, slopes.nodes[k]};
    }
    // Hermite's cubic through the two ends, which gives way to their line where the step is stiff.
    const Term stiffness = column.count(dose.state) > 0 ? 0.2 * column.at(dose.state) : zero;
    const Term trust = zero.number(bends ? 1 : 0) / (one + stiffness.with(Op::pow, zero.number(6)));
    const Term lean = trust * (first_bend - last_bend);
    if (!dynamics.advanced.empty()) late = sum;  // a solver starts from the states as they are
    before[dose.state] = before[dose.state] + (sum - late + lean);
    after[dose.state] = after[dose.state] + (late - lean);
    for (const auto& [i, slope] : column) {
      before[i] = before[i] - trust * first_bend * slope;
      after[i] = after[i] + trust * last_bend * slope;
    }
  }
  TimeStep step = time_step(graph, dynamics, rises);
  const Terms start = moved(before, one), undosed = later(graph, step.next, 0, start);
  Terms next = undosed;
  // There, a part of the dose at the start would not act as the whole does for a part of the step.
  for (const CurvedDose& dose : curved) {
    Terms raised = start;
    raised[dose.state] = raised[dose.state] + dose.amount;
    const Terms dosed = later(graph, step.next, 0, raised);
    for (std::size_t i = 0; i < next.size(); ++i)
      next[i] = next[i] + dose.share * (dosed[i] - undosed[i]);
  }
  for (std::size_t i = 0; i < next.size(); ++i) next[i] = next[i] + after[i];
  step.next = ids_of(next);
  return step;
}

NodeIds dose_switches(Graph& graph, const Equations& equations) {
  NodeIds switches;
  for (const Dose& dose : equations.doses) {
    for (std::size_t k = 0; k < dose.amounts.size(); ++k) {
      const Slot slot(graph, dose, k);
      for (const Term time : {slot.start, slot.end()}) {
        switches.push_back(leaf(graph, Op::time).with(Op::less, time).id);
      }
    }
  }
  return switches;
}

DosedEvents dosed_events(Graph& graph, const Equations& equations) {
  if (equations.doses.empty()) return {equations.after_events};
  const Dynamics& dynamics = equations.dynamics;
  const Term zero{&graph}, now = leaf(graph, Op::time);
  const SplitDrift split = split_drift(graph, dynamics.drift, find_steady(graph, dynamics));
  const auto groups =
      linked_groups(static_cast<int>(dynamics.drift.size()), split.linear.positions);
  const auto group_of = [&](const int state) {
    return *std::find_if(groups.begin(), groups.end(), [&](const std::vector<int>& group) {
      return std::binary_search(group.begin(), group.end(), state);
    });
  };
  const bool has_steady_state =
      split.is_linear && dynamics.advanced.empty() && dynamics.noise_count == 0 &&
      dynamics.scheme != Scheme::discrete && !any_depends(graph, dynamics.drift, only(Op::time)) &&
      std::all_of(equations.doses.begin(), equations.doses.end(), [&](const Dose& dose) {
        return group_of(dose.state).size() <= kMostSteadyStates;
      });
  Terms next = terms_of(graph, equations.after_events);
  for (const Dose& dose : equations.doses) {
    const Slot slot(graph, dose, 0), displaced(graph, dose, 1);
    const Term acts{&graph, dose.flag}, steady{&graph, dose.steady};
    Terms dosed = next;
    dosed.at(dose.state) = next.at(dose.state) + slot.bolus_by(now);
    if (has_steady_state) {
      const std::vector<int> group = group_of(dose.state);
      const SteadyState regimen(graph, split, group);
      const Terms own = regimen.of(dose.state, slot, {&graph, dose.interval});
      const Terms baseline = regimen.baseline();
      const Term replaces = steady.with(Op::equal, zero.number(1));
      for (std::size_t k = 0; k < group.size(); ++k) {
        const Term rest = choose(replaces, baseline[k], next[group[k]]);
        dosed[group[k]] = choose(steady, own[k] + rest, dosed[group[k]]);
      }
    }
    const Term is_lost =
        choose(displaced.amount, just_after(now).with(Op::less, displaced.end()), zero);
    dosed[dose.state] = choose(is_lost, zero.number(kNaN), dosed[dose.state]);
    for (std::size_t i = 0; i < next.size(); ++i) next[i] = choose(acts, dosed[i], next[i]);
  }
  return {ids_of(next), has_steady_state};
}

}  // namespace ipf
