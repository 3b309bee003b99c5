#include "sampling/path_jacobian.h"

namespace ipf {
namespace {

using Eigen::Index;

// out += factor * a b. It skips the zeros of b, which is mostly a sparse Jacobian.
template <class Out, class Left, class Right>
void add_product(Out&& out, const Left& a, const Right& b, const double factor = 1) {
  for (Index j = 0; j < b.cols(); ++j) {
    for (Index k = 0; k < b.rows(); ++k) {
      if (b(k, j) == 0) continue;
      const double scale = factor * b(k, j);
      if (a.rows() > 8) {
        out.col(j) += a.col(k) * scale;
      } else {
        for (Index i = 0; i < a.rows(); ++i) out(i, j) += a(i, k) * scale;
      }
    }
  }
}

// Appends the derivatives of a matrix with `rows` rows in the inputs of one kind.
void differentiate(Graph& graph, const SparseNodes& matrix, const int rows, const Op kind,
                   const int first_input, SparseNodes& out) {
  const SparseNodes derivatives = jacobian(graph, matrix.nodes, kind);
  for (std::size_t k = 0; k < derivatives.nodes.size(); ++k) {
    const Position entry = matrix.positions[derivatives.positions[k].row];
    out.positions.push_back(
        {entry.row + rows * entry.column, first_input + derivatives.positions[k].column});
    out.nodes.push_back(derivatives.nodes[k]);
  }
}

// The terms of [J' W J, -score]. Those with one position add up.
SparseNodes observation_cost(Graph& graph, const Model& model) {
  const Equations& equations = model.equations;
  const SparseNodes slopes = jacobian(graph, equations.arguments, Op::state);
  std::vector<std::vector<std::size_t>> of_argument(equations.arguments.size());
  for (std::size_t k = 0; k < slopes.nodes.size(); ++k) {
    of_argument[slopes.positions[k].row].push_back(k);
  }
  SparseNodes cost;
  for (std::size_t w = 0; w < equations.information.size(); ++w) {
    for (const std::size_t p : of_argument[w]) {
      for (const std::size_t q : of_argument[w]) {
        const NodeId pair = graph.make(Op::chain, slopes.nodes[p], slopes.nodes[q]);
        cost.positions.push_back({slopes.positions[p].column, slopes.positions[q].column});
        cost.nodes.push_back(graph.make(Op::chain, equations.information[w], pair));
      }
    }
  }
  int state = 0;
  for (const NodeId score : gradient(graph, model.log_density, Op::state, model.state_count)) {
    cost.positions.push_back({state++, model.state_count});
    cost.nodes.push_back(graph.make(Op::neg, score));
  }
  return cost;
}

// Fills `out` with a matrix's derivative in one input.
void load_change(const SparseMatrix& derivatives, const int input, Matrix& out) {
  derivatives.for_each([&](const int entry, const int j, const double change) {
    if (j == input) out.data()[entry] += change;
  });
}

}  // namespace

SecondDerivatives::SecondDerivatives(const Model& model) {
  Graph graph = model.equations.graph;
  const int states = model.state_count;
  for (const Transition& step : model.steps) {
    const auto second_derivatives = [&](const Op first) {
      const SparseNodes matrix = jacobian(graph, step.next, first);
      SparseNodes out;
      differentiate(graph, matrix, states, Op::noise, 0, out);
      differentiate(graph, matrix, states, Op::state, step.noise_count, out);
      return SparseTape(graph, out);
    };
    of_in_state.push_back(second_derivatives(Op::state));
    of_in_noise.push_back(second_derivatives(Op::noise));
  }
  SparseNodes out;
  differentiate(graph, observation_cost(graph, model), states, Op::state, 0, out);
  of_observations = SparseTape(graph, out);
}

PathJacobian::PathJacobian(const Problem& problem)
    : problem_(problem),
      second_(std::make_shared<const SecondDerivatives>(problem.model)),
      states_(problem.model.state_count),
      local_(problem),
      of_observations_(problem.matrix(second_->of_observations)) {
  for (const SparseTape& tape : second_->of_in_state) of_in_state_.push_back(problem.matrix(tape));
  for (const SparseTape& tape : second_->of_in_noise) of_in_noise_.push_back(problem.matrix(tape));
}

void PathJacobian::begin(const Path& path) {
  const Schedule& schedule = problem_.schedule;
  const int row = path.window.first;
  const double* end = path.states.col(path.length()).data();
  end_.curvature.setZero(states_, states_);
  end_.slope.setZero(states_);
  sensitivity_.setZero(Index{states_} * (states_ + 1), states_);
  if (path.cost_to_go) {
    end_ = path.cost_to_go->at(end);
    sensitivity_.bottomRows(states_) = end_.curvature;
  }
  local_.add_observations(row, end, Curvature::gauss_newton, end_);
  cost_.resize(states_, states_ + 1);
  cost_.leftCols(states_) = end_.curvature;
  cost_.col(states_) = end_.slope;
  for (int record = schedule.first_record[row]; record < schedule.first_record[row + 1]; ++record) {
    of_observations_.evaluate(problem_.record_inputs(row, record), end);
    of_observations_.for_each(
        [&](const int entry, const int j, const double d) { sensitivity_(entry, j) += d; });
  }
}

// With G for the gain, absorbing the noise leaves [C - G G', b - G xi].
void PathJacobian::load_step(const PathObjective& objective, const int position) {
  const Path& path = objective.guide().path;
  const Feedback feedback = objective.guide().feedback(position);
  const double *state = path.states.col(position).data(), *noise = path.noise.col(position).data();
  const int noises = objective.noises_at(position);
  kind_ = objective.step_at(position).kind;
  local_.select(objective.step_at(position));
  local_.differentiate(state, noise);
  of_in_state_[kind_].evaluate(local_.inputs(), state, noise);
  of_in_noise_[kind_].evaluate(local_.inputs(), state, noise);
  step_.setZero(states_, noises + states_);
  local_.in_noise().for_each([&](const int i, const int j, const double b) { step_(i, j) = b; });
  local_.in_state().for_each(
      [&](const int i, const int j, const double a) { step_(i, noises + j) = a; });
  cost_b_.setZero(states_, noises);
  add_product(cost_b_, cost_.leftCols(states_), step_.leftCols(noises));
  absorbed_ = cost_;
  add_product(absorbed_, feedback.gain, feedback.gain.transpose(), -1);
  add_product(absorbed_.col(states_), feedback.gain, feedback.descent, -1);
  absorbed_a_.setZero(states_, states_);
  add_product(absorbed_a_, absorbed_.leftCols(states_), step_.rightCols(states_));
}

// Differentiates L L' = I + B' C B, G = C B L^-T and xi = L^-1 (u + B' b). If P is the lower
// triangle of L^-1 d(L L') L^-T with its diagonal halved, then dL = L P.
void PathJacobian::vary_noise_part(const int input, const Feedback& feedback) {
  const Index noises = feedback.descent.size();
  const auto spread = step_.leftCols(noises);
  d_cost_.setZero(states_, states_ + 1);
  add_product(VectorView(d_cost_.data(), d_cost_.size()), sensitivity_, step_.col(input));
  d_b_.setZero(states_, noises);
  load_change(of_in_noise_[kind_], input, d_b_);

  d_gain_.setZero(states_, noises);
  add_product(d_gain_, d_cost_.leftCols(states_), spread);
  add_product(d_gain_, cost_.leftCols(states_), d_b_);
  d_lower_.setZero(noises, noises);
  add_product(d_lower_, d_gain_.transpose(), spread);
  add_product(d_lower_, cost_b_.transpose(), d_b_);
  solve_on_right(feedback.lower, view(d_lower_));
  for (Index j = 0; j < noises; ++j) solve_lower(feedback.lower, d_lower_.col(j).data());
  for (Index j = 0; j < noises; ++j) {
    for (Index i = 0; i < j; ++i) d_lower_(i, j) = 0;
    d_lower_(j, j) /= 2;
  }

  auto d_reference = references_.col(input);
  for (Index j = 0; j < noises; ++j) {
    d_reference[j] = (j == input ? 1 : 0) + d_b_.col(j).dot(cost_.col(states_)) +
                     spread.col(j).dot(d_cost_.col(states_));
  }
  solve_lower(feedback.lower, d_reference.data());
  add_product(d_reference, d_lower_, feedback.descent, -1);
}

// Differentiates the absorbed cost, and then [A' C A, A' b].
void PathJacobian::vary_pull_back(const int input, const Feedback& feedback) {
  const auto transition = step_.rightCols(states_);
  solve_on_right(feedback.lower, view(d_gain_));
  add_product(d_gain_, feedback.gain, d_lower_.transpose(), -1);
  add_product(d_cost_, d_gain_, feedback.gain.transpose(), -1);
  add_product(d_cost_, feedback.gain, d_gain_.transpose(), -1);
  add_product(d_cost_.col(states_), d_gain_, feedback.descent, -1);
  add_product(d_cost_.col(states_), feedback.gain, references_.col(input), -1);

  d_a_.setZero(states_, states_);
  load_change(of_in_state_[kind_], input, d_a_);
  half_.setZero(states_, states_);
  add_product(half_, d_cost_.leftCols(states_), transition);
  add_product(half_, absorbed_.leftCols(states_), d_a_);
  MatrixView total(totals_.col(input).data(), states_, states_ + 1);
  add_product(total, half_.transpose(), transition);
  add_product(total, absorbed_a_.transpose(), d_a_);
  for (int i = 0; i < states_; ++i) {
    total(i, states_) =
        d_a_.col(i).dot(absorbed_.col(states_)) + transition.col(i).dot(d_cost_.col(states_));
  }
}

// After elimination, the last columns of `references_` are minus d u_k / d x_k at fixed xi_k.
void PathJacobian::hold_reference_fixed(const int noises) {
  const auto transition = step_.rightCols(states_);
  sensitivity_ = totals_.rightCols(states_);
  add_product(sensitivity_, totals_.leftCols(noises), references_.rightCols(states_), -1);
  cost_.setZero();
  add_product(cost_, absorbed_a_.transpose(), transition);
  for (int i = 0; i < states_; ++i) {
    cost_(i, states_) = transition.col(i).dot(absorbed_.col(states_));
  }
}

Determinant PathJacobian::at(const PathObjective& objective) {
  const Guide& guide = objective.guide();
  const int first = objective.noises_at(0) == 0 ? 1 : 0;
  Determinant determinant;
  begin(guide.path);
  for (int position = guide.path.length() - 1; position >= first; --position) {
    const Feedback feedback = guide.feedback(position);
    const int noises = objective.noises_at(position);
    const bool earlier_steps = position > first;
    const int inputs = noises + (earlier_steps ? states_ : 0);
    load_step(objective, position);
    references_.resize(noises, inputs);
    if (earlier_steps) totals_.setZero(sensitivity_.rows(), inputs);
    for (int input = 0; input < inputs; ++input) {
      vary_noise_part(input, feedback);
      if (earlier_steps) vary_pull_back(input, feedback);
      if (states_ > 10) Workers::poll_current();
    }
    determinant.multiply(eliminate(view(references_)));
    if (earlier_steps) hold_reference_fixed(noises);
  }
  return determinant;
}

}  // namespace ipf
