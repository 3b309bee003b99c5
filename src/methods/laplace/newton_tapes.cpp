#include "methods/laplace/newton_tapes.h"

#include <algorithm>

#include "expr/term.h"
#include "model/hessian.h"

namespace ipf {
namespace {

// A step back multiplies the curvature by the step's Jacobian in the state, and by a gain for each
// noise. Lanes gain up to the products that 16 states need if all are coupled and have noise.
constexpr double kMostProducts = 2 * 16 * 16 * 16;
// The initial step is taken once, so it may have this many times as many.
constexpr double kInitialAllowance = 8;

using TermRows = std::vector<Terms>;

Term dot(const Terms& a, const Terms& b, Term sum) {
  for (std::size_t k = 0; k < a.size(); ++k) sum = sum + a[k] * b[k];
  return sum;
}

Term finite_or_zero(const Term a) { return choose((a - a).with(Op::missing), a.number(0), a); }

class NewtonWriter {
 public:
  NewtonWriter(const Model& model, LaneLayout& layout)
      : model_(model), graph_(model.equations.graph), at_(layout), zero_{&graph_} {}

  StepTapes step(const Transition& transition, const bool is_initial) {
    NodeIds feedback;
    StepTapes tapes;
    const Factored factored = factor(transition);
    const Control control = store(factored.control, feedback);
    tapes.feedback_size = static_cast<int>(feedback.size());
    NodeIds outputs = cost_behind(factored, is_initial);
    outputs.insert(outputs.end(), feedback.begin(), feedback.end());
    tapes.back = tape(outputs, at_.reference);
    const NodeId is_newton = row(at_.is_newton).id;
    const auto without_newton = [&](const NodeId id) {
      return id == is_newton ? Graph::kZero : id;
    };
    tapes.convex_back = tape(graph_.substitute(outputs, without_newton), at_.reference);
    tapes.forward = tape(advance(transition, control, false), at_.state);
    tapes.draw = tape(advance(transition, control, true), at_.state);
    tapes.invert = tape(invert(transition, control), at_.state);
    return tapes;
  }

  LaneTape observe() { return tape({model_.log_density}, at_.state); }

  LaneTape expand(const bool either) {
    const NodeIds score = gradient(graph_, model_.log_density, Op::state, at_.states);
    const TermRows hessian = columns(score, Op::state, at_.states);
    const TermRows information = either ? find_information() : hessian;
    NodeIds outputs;
    for (int i = 0; i < at_.states; ++i) outputs.push_back((row(i) - term(score[i])).id);
    for (int i = 0; i < at_.states; ++i) {
      for (int j = 0; j <= i; ++j) {
        const Term bend = -hessian[i][j];
        const Term added = either ? choose(row(at_.is_newton), bend, information[i][j]) : bend;
        outputs.push_back((curvature(i, j) + added).id);
      }
    }
    for (int k = at_.decrement; k < at_.new_feedback; ++k) outputs.push_back(row(k).id);
    return tape(outputs, at_.reference);
  }

 private:
  // A step takes the noise u = reference u + L^-T (xi - descent - gain d - mixed e), where e is the
  // deviation of its start and d that of its landing with the reference noise. L's diagonal is
  // stored inverted.
  struct Control {
    Terms descent;
    TermRows gain, mixed, lower;  // a row for each noise
  };

  struct Factored {
    Control control;
    TermRows in_state, bend;  // by column: the step's Jacobian, and the Hessian of slope . step
    NodeIds slope;            // of the cost ahead, in the step's start
    Terms pivots;
  };

  Term term(const NodeId id) { return {&graph_, id}; }
  Term row(const int i) { return leaf(graph_, Op::tangent, i); }
  Term curvature(const int i, const int j) { return row(at_.curvature + LaneLayout::packed(i, j)); }

  LaneTape tape(const NodeIds& outputs, const int first_state) {
    const auto row_of = [&](const Node& node) {
      const int first_noise = at_.reference + at_.states;
      return node.index() + (node.op == Op::state   ? first_state
                             : node.op == Op::noise ? first_noise
                                                    : 0);
    };
    return {graph_, outputs, row_of, at_.end};
  }

  TermRows columns(const NodeIds& outputs, const Op kind, const int count) {
    TermRows dense(count, Terms(outputs.size(), zero_));
    const SparseNodes sparse = jacobian(graph_, outputs, kind);
    for (std::size_t k = 0; k < sparse.nodes.size(); ++k) {
      dense[sparse.positions[k].column][sparse.positions[k].row] = term(sparse.nodes[k]);
    }
    return dense;
  }

  TermRows newton_columns(const NodeIds& outputs, const Op kind, const int count) {
    TermRows dense = columns(outputs, kind, count);
    for (Terms& column : dense) {
      for (Term& entry : column) entry = row(at_.is_newton).with(Op::chain, entry);
    }
    return dense;
  }

  Terms times_curvature(const Terms& column) {
    Terms result(at_.states, zero_);
    for (int i = 0; i < at_.states; ++i) {
      for (int j = 0; j < at_.states; ++j) result[i] = result[i] + curvature(i, j) * column[j];
    }
    return result;
  }

  // J' W J.
  TermRows find_information() {
    const Information parts(graph_, model_.equations);
    const TermRows slopes = columns(parts.arguments, Op::state, at_.states);
    TermRows information(at_.states, Terms(at_.states, zero_));
    for (int i = 0; i < at_.states; ++i) {
      for (int j = 0; j <= i; ++j) {
        for (std::size_t k = 0; k < parts.weights.nodes.size(); ++k) {
          const auto [a, b] = parts.weights.positions[k];
          const Term added = slopes[i][a] * term(parts.weights.nodes[k]) * slopes[j][b];
          information[i][j] = information[i][j] + finite_or_zero(added);
        }
      }
    }
    return information;
  }

  // Cholesky's method on the Hessian in the noises, which also solves for the rest of the control.
  Factored factor(const Transition& transition) {
    const int noises = transition.noise_count;
    const StepGradients gradients(graph_, transition.next, noises);
    const NodeIds& pull = gradients.in_noise;
    const TermRows in_noise = columns(transition.next, Op::noise, noises),
                   bend = newton_columns(pull, Op::noise, noises);
    Factored out;
    out.slope = gradients.in_state;
    out.in_state = columns(transition.next, Op::state, at_.states);
    out.bend = newton_columns(out.slope, Op::state, at_.states);
    Control& control = out.control;
    control.mixed = newton_columns(out.slope, Op::noise, noises);
    for (int j = 0; j < noises; ++j) {
      Terms gain = times_curvature(in_noise[j]), lower;
      for (int k = 0; k <= j; ++k) {
        Term entry = dot(gain, in_noise[k], bend[j][k] + zero_.number(k == j));
        for (int l = 0; l < k; ++l)
          entry = entry - lower[l] * (k == j ? lower : control.lower[k])[l];
        if (k == j) out.pivots.push_back(entry.with(Op::sqrt));
        lower.push_back(k == j ? zero_.number(1) / out.pivots[j] : entry * control.lower[k][k]);
      }
      const auto solved = [&](Term entry, const auto& earlier) {
        for (int k = 0; k < j; ++k) entry = entry - lower[k] * earlier(k);
        return entry * lower[j];
      };
      control.descent.push_back(solved(leaf(graph_, Op::noise, j) + term(pull[j]),
                                       [&](const int k) { return control.descent[k]; }));
      for (int i = 0; i < at_.states; ++i) {
        gain[i] = solved(gain[i], [&](const int k) { return control.gain[k][i]; });
        control.mixed[j][i] =
            solved(control.mixed[j][i], [&](const int k) { return control.mixed[k][i]; });
      }
      control.gain.push_back(gain);
      control.lower.push_back(lower);
    }
    return out;
  }

  // The cost ahead of the step's start, once its noises are integrated out. That of the initial
  // step is a constant, so no digits can be lost there.
  NodeIds cost_behind(const Factored& step, const bool is_initial) {
    const Control& control = step.control;
    TermRows coupling(at_.states);  // by state
    NodeIds outputs;
    for (int i = 0; i < at_.states; ++i) {
      for (std::size_t j = 0; j < control.gain.size(); ++j) {
        coupling[i].push_back(dot(control.gain[j], step.in_state[i], control.mixed[j][i]));
      }
      outputs.push_back((term(step.slope[i]) - dot(coupling[i], control.descent, zero_)).id);
    }
    for (int i = 0; i < at_.states; ++i) {
      const Terms weighted = times_curvature(step.in_state[i]);
      for (int j = 0; j <= i; ++j) {
        const Term whole = dot(weighted, step.in_state[j], step.bend[i][j]);
        outputs.push_back((whole - dot(coupling[i], coupling[j], zero_)).id);
      }
    }
    Term determinant = zero_.number(1), steepest = row(at_.steepest);
    for (const Term pivot : step.pivots) {
      determinant = determinant * pivot;
      if (!is_initial) steepest = steepest.with(Op::max, pivot);
    }
    outputs.push_back(dot(control.descent, control.descent, row(at_.decrement)).id);
    outputs.push_back((row(at_.log_det) + determinant.with(Op::log)).id);
    outputs.push_back(steepest.id);
    return outputs;
  }

  // The same control, as read from the rows in which `feedback` will be stored.
  Control store(Control control, NodeIds& feedback) {
    const auto store_all = [&](Terms& terms) {
      for (Term& entry : terms) {
        if (graph_.is_constant(entry.id)) continue;
        feedback.push_back(entry.id);
        entry = row(at_.feedback + static_cast<int>(feedback.size()) - 1);
      }
    };
    store_all(control.descent);
    for (TermRows* rows : {&control.gain, &control.mixed, &control.lower}) {
      for (Terms& terms : *rows) store_all(terms);
    }
    return control;
  }

  // For each noise, what the deviations from the reference path add to its draw.
  Terms pulls(const NodeIds& map, const Control& control) {
    Terms landing, start, sums;
    for (int i = 0; i < at_.states; ++i) {
      start.push_back(leaf(graph_, Op::state, i) - row(at_.reference + i));
      landing.push_back(term(map[i]) - row(at_.reference + at_.states + at_.noises + i));
    }
    for (std::size_t j = 0; j < control.gain.size(); ++j) {
      sums.push_back(dot(control.mixed[j], start, dot(control.gain[j], landing, zero_)));
    }
    return sums;
  }

  // The outputs of a step, after those for its noises.
  NodeIds with_landing(NodeIds outputs, const NodeIds& map, const NodeIds& noises,
                       const Term cost) {
    const NodeIds next = graph_.substitute(map, [&](const NodeId id) {
      return graph_[id].op == Op::noise ? noises[graph_[id].index()] : id;
    });
    outputs.insert(outputs.end(), next.begin(), next.end());
    outputs.push_back(cost.id);
    return outputs;
  }

  NodeIds invert(const Transition& transition, const Control& control) {
    const Terms pull = pulls(transition.next, control);
    const auto change = [&](const int j) { return leaf(graph_, Op::noise, j) - row(at_.draw + j); };
    NodeIds draws(at_.noises, Graph::kZero), noises;
    for (int j = 0; j < transition.noise_count; ++j) {
      Term sum = change(j) / control.lower[j][j] - control.descent[j] - pull[j];
      for (int k = j + 1; k < transition.noise_count; ++k)
        sum = sum + control.lower[k][j] * change(k);
      draws[j] = sum.id;
      noises.push_back(row(at_.draw + j).id);
    }
    return with_landing(draws, transition.next, noises, zero_);
  }

  NodeIds advance(const Transition& transition, const Control& control, const bool draws) {
    const NodeIds& map = transition.next;
    const Terms pull = pulls(map, control);
    Terms change(transition.noise_count, zero_);
    NodeIds outputs(at_.noises, Graph::kZero);
    Term squares = zero_;
    for (int j = transition.noise_count - 1; j >= 0; --j) {
      Term sum = draws ? control.descent[j] + row(at_.draw + j)
                       : row(at_.step_length) * control.descent[j];
      sum = sum + pull[j];
      for (int k = j + 1; k < transition.noise_count; ++k)
        sum = sum - control.lower[k][j] * change[k];
      change[j] = sum * control.lower[j][j];
      const Term noise = leaf(graph_, Op::noise, j) - change[j];
      outputs[j] = noise.id;
      squares = squares + noise * noise;
    }
    return with_landing(outputs, map, outputs, row(at_.cost) + 0.5 * squares);
  }

  const Model& model_;
  Graph graph_;
  LaneLayout& at_;
  const Term zero_;
};

}  // namespace

LaneLayout::LaneLayout(const int state_count, const int noise_count)
    : states(state_count), noises(noise_count), state(noises), cost(state + states) {
  const int most_feedback = noises + 2 * noises * states + packed(noises, 0);
  curvature = states;
  decrement = curvature + packed(states, 0);
  log_det = decrement + 1;
  steepest = log_det + 1;
  new_feedback = steepest + 1;
  reference = new_feedback + most_feedback;
  feedback = reference + 2 * states + noises;
  draw = feedback + most_feedback;
  step_length = draw + noises;
  is_newton = step_length + 1;
  end = is_newton + 1;
}

bool NewtonTapes::suit(const Model& model) {
  const double states = model.state_count;
  const auto is_cheap = [&](const StepKind kind, const double jacobian_entries) {
    const double noises = model.noise_count(kind), size = std::max(states, noises);
    return noises * size * size + states * jacobian_entries <=
           kMostProducts * (kind == kInitialStep ? kInitialAllowance : 1);
  };
  if (model.equations.graph.call_states > 0 || !model.equations.is_smooth ||
      !is_cheap(kTimeStep, states))
    return false;
  for (std::size_t k = 0; k < model.steps.size(); ++k) {
    const SparseTape& jacobian = model.derivatives().steps[k].in_state;
    if (!is_cheap(static_cast<StepKind>(k), static_cast<double>(jacobian.positions.size())))
      return false;
  }
  return true;
}

NewtonTapes::NewtonTapes(const Model& model) : layout(model.state_count, model.most_noises) {
  NewtonWriter writer(model, layout);
  for (const Transition& step : model.steps) steps.push_back(writer.step(step, steps.empty()));
  observe = writer.observe();
  expand = writer.expand(false);
  expand_either = writer.expand(true);
}

}  // namespace ipf
