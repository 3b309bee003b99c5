// Each operation against <cmath>, and tapes against the evaluation of their graphs.
#include <algorithm>
#include <array>
#include <cstdio>

#include "base/kernels.h"
#include "check.h"
#include "expr/derivative.h"
#include "expr/runner.h"

namespace check {
namespace {

using namespace ipf;
using Point = std::array<double, 3>;

// The ends of the number line in every combination, and then the range between them.
std::vector<Point> points() {
  std::vector<double> ends{kNaN};
  for (const double size : {0.0, 5e-324, 1e-310, 1e-200, 1e-9, 0.5, 1.0, 2.0, 700.0, 709.7, 710.0,
                            745.0, 1e300, kInf}) {
    ends.insert(ends.end(), {size, -size});
  }
  std::vector<Point> all;
  for (const double a : ends) {
    for (const double b : {-1.0, 0.0, 2.0, kInf, kNaN})
      all.insert(all.end(), {{a, b, 3}, {b, a, 3}});
  }
  Numbers numbers(1);
  while (all.size() < 32 * kBlockSize) {
    const double size = std::pow(10, numbers.between(-8, 6));
    all.push_back({all.size() % 2 ? size : -size, numbers.between(-6, 6), numbers.between(-6, 6)});
  }
  return all;
}

// The error that is allowed is relative to the value, or for a sum that can cancel, to its terms.
double scale_of(const Op op, const Point& at, const double value) {
  if (op >= Op::mul_add) return std::fabs(at[0] * at[1]) + std::fabs(at[2]);
  return std::fabs(value) + (op == Op::lgamma ? 1 : 0);
}

// MinGW's sine and cosine take whole turns off with a pi of 66 bits. Elsewhere this is 0.
double library_error(const Op op, const double x) {
  const volatile double pi = kPi;
  const double for_each_radian = std::fabs(std::sin(pi) - 1.2246467991473532e-16) / kPi;
  return (op == Op::sin || op == Op::cos) && std::isfinite(x) ? for_each_radian * std::fabs(x) : 0;
}

// For one number, apply() is <cmath>.
void compare(const char* name, const Op op, const double relative, const std::vector<Point>& all) {
  const Instruction code{op, {kOutput, 0}, {kState, 0}, {kState, 1}, {kState, 2}};
  LaneMatrix in(3), out(1);
  std::array<double*, kBankCount> banks{};
  banks[kState] = in.data();
  banks[kOutput] = out.data();
  for (std::size_t first = 0; first < all.size(); first += kBlockSize) {
    for (int i = 0; i < kBlockSize; ++i) {
      for (int k = 0; k < 3; ++k) in[k][i] = all[first + i][k];
    }
    kernels().run(&code, 1, banks.data(), kBlockSize);
    for (int i = 0; i < kBlockSize; ++i) {
      const Point& at = all[first + i];
      const double wanted = apply(op, at[0], at[1], at[2]);
      const double tolerance =
          relative * scale_of(op, at, wanted) + library_error(op, at[0]) + 1e-323;
      if (is_near(out[0][i], wanted, tolerance)) continue;
      char call[100];
      std::snprintf(call, sizeof call, "%s(%.17g, %.17g)", name, at[0], at[1]);
      return expect_near(out[0][i], wanted, tolerance, call);
    }
  }
  expect(true, name);
}

// The functions that the package has of its own, at values that are known in closed form.
void special_values() {
  constexpr double kEuler = 0.57721566490153286, kApery = 1.2020569031595943;
  const auto is = [](const Op op, const Point at, const double wanted, const char* name) {
    expect_near(apply(op, at[0], at[1], at[2]), wanted, 1e-12 * std::fabs(wanted), name);
  };
  is(Op::lgamma, {0.5}, std::log(kPi) / 2, "lgamma");
  is(Op::digamma, {1}, -kEuler, "digamma");
  is(Op::trigamma, {1}, kPi * kPi / 6, "trigamma");
  is(Op::tetragamma, {1}, -2 * kApery, "tetragamma");
  is(Op::log_normal_cdf, {-30}, std::log(std::erfc(30 / std::sqrt(2.0)) / 2), "log_normal_cdf");
  is(Op::log_gamma_above, {2, 50}, std::log(51.0) - 50, "log_gamma_above");
  is(Op::log_gamma_below, {1, 0.3}, std::log(-std::expm1(-0.3)), "log_gamma_below");
  is(Op::log_beta_below, {3, 1, 0.2}, 3 * std::log(0.2), "log_beta_below");
}

// Each operation is of earlier nodes. None can overflow in so few, or magnify rounding by much.
NodeIds random_formulas(Graph& graph, Numbers& numbers, const NodeId third) {
  constexpr std::array kOps{Op::add, Op::sub,    Op::mul, Op::add, Op::mul, Op::neg,  Op::sin,
                            Op::cos, Op::plogis, Op::min, Op::max, Op::abs, Op::tanh, Op::atan};
  NodeIds nodes{graph.input(Op::state, 0), graph.input(Op::state, 1), third,
                graph.input(Op::param, 0), graph.input(Op::time, 0),  graph.constant(0.3)};
  for (int k = 0; k < 30; ++k) {
    const Op op = kOps[numbers.bits() % kOps.size()];
    const NodeId a = nodes[numbers.bits() % nodes.size()], b = nodes[numbers.bits() % nodes.size()];
    nodes.push_back(graph.make(op, a, arity(op) > 1 ? b : Graph::kZero));
  }
  NodeIds outputs(nodes.end() - 4, nodes.end());
  for (const NodeId slope : gradient(graph, graph.sum(outputs), Op::state, 2)) {
    outputs.push_back(slope);
  }
  return outputs;
}

std::vector<double> walk(const Graph& graph, const Inputs& inputs, const Bindings& bindings) {
  std::vector<double> values(graph.size());
  for (NodeId id = 0; id < graph.size(); ++id) {
    const Node& node = graph[id];
    values[id] = node.op == Op::constant ? node.value
                 : node.op == Op::param  ? bindings.params[node.index()]
                 : arity(node.op) == 0
                     ? inputs(node.op, node.index())
                     : apply(node.op, values[node.a], values[node.b], values[node.c]);
  }
  return values;
}

bool is_close(const double got, const double wanted) {
  return is_near(got, wanted, 1e-12 * (1 + std::fabs(wanted)));
}

// Packed rows of every length give what a full block does.
void packed_tapes(Numbers& numbers, const Bindings& bindings) {
  for (int wanted = 1; wanted <= kBlockSize; wanted += 3) {
    const int lanes = packed_length(wanted);
    Graph graph;
    const Tape tape(graph, random_formulas(graph, numbers, graph.constant(0.7)));
    LaneMatrix states(2), packed_states(2), full(tape.output_count), packed(tape.output_count);
    numbers.fill(states.data(), states.size(), -1, 1);
    for (int i = 0; i < 2; ++i) std::copy_n(states[i], lanes, packed_states.data() + i * lanes);
    Runner runner(tape, bindings);
    runner.share({});
    runner.packed_block(packed_states.data(), packed.data(), lanes);
    runner.block(states.data(), nullptr, full.data(), kBlockSize);
    bool agree = true;
    for (int k = 0; k < tape.output_count; ++k) {
      agree = agree && std::equal(full[k], full[k] + lanes, packed.data() + k * lanes, is_close);
    }
    expect(agree, "a packed block of " + std::to_string(lanes));
  }
}

}  // namespace

void operations() {
  const std::vector<Point> all = points();
  for (const char* name :
       {"neg", "abs", "floor", "missing", "sqrt", "add", "sub", "mul", "div", "min", "max", "less",
        "less_equal", "equal", "both", "either", "select"}) {
    compare(name, op_named(name), 0, all);
  }
  for (const char* name :
       {"exp", "log", "log1p", "expm1", "plogis", "tanh", "sin", "cos", "atan", "atan2"}) {
    compare(name, op_named(name), 1e-15, all);
  }
  for (const char* name : {"pow", "lgamma"}) compare(name, op_named(name), 1e-14, all);
  compare("nearest", Op::nearest, 0, all);
  std::vector<Point> draws;
  Numbers numbers(3);
  while (draws.size() < 32 * kBlockSize) {
    draws.push_back({numbers.between(-7, 7), std::floor(std::pow(10, numbers.between(-0.3, 5))),
                     numbers.between(0, 1)});
  }
  for (const char* name : {"poisson_quantile", "binomial_quantile"})
    compare(name, op_named(name), 0, draws);
  for (const char* name : {"normal_cdf", "log_normal_cdf"})
    compare(name, op_named(name), 1e-13, draws);
  compare("copy", Op::copy, 0, all);
  compare("chain", Op::chain, 0, all);
  // These may be fused, and so rounded once or twice.
  compare("mul_add", Op::mul_add, 0x1p-52, all);
  compare("mul_sub", Op::mul_sub, 0x1p-52, all);
  compare("neg_mul_add", Op::neg_mul_add, 0x1p-52, all);
  special_values();
}

void tapes() {
  Numbers numbers(2);
  const Bindings bindings{{0.7}, nullptr};
  for (int formula = 0; formula < 100; ++formula) {
    Graph graph;
    const NodeIds outputs = random_formulas(graph, numbers, graph.input(Op::noise, 0));
    const Tape tape(graph, outputs);
    LaneMatrix states(2), noises(1), out(outputs.size());
    numbers.fill(states.data(), states.size(), -1, 1);
    Inputs inputs;
    inputs.time = numbers.between(0, 1);
    Runner runner(tape, bindings);
    runner.share(inputs);
    const int lanes = kBlockSize - formula;
    bool agree = true;
    // The later rounds change only the noise, and rest on what the earlier have left.
    for (int round = 0; round < 3; ++round) {
      numbers.fill(noises.data(), noises.size(), -1, 1);
      fill_row(out.data(), kNaN, static_cast<int>(out.size()));
      round == 0 ? runner.block(states.data(), noises.data(), out.data(), lanes)
                 : runner.block_again(states.data(), noises.data(), out.data(), lanes);
      for (int i = 0; i < lanes; ++i) {
        const std::array state{states[0][i], states[1][i]};
        inputs.state = state.data();
        inputs.noise = noises[0] + i;
        const std::vector<double> values = walk(graph, inputs, bindings);
        std::vector<double> single(outputs.size()), other(outputs.size());
        runner.point(inputs.state, round == 0 ? inputs.noise : noises[0],
                     round == 0 ? single.data() : other.data());
        if (round > 0) runner.point_again(inputs.state, inputs.noise, single.data());
        for (int k = 0; k < tape.output_count; ++k) {
          agree = agree && is_close(out[k][i], values[outputs[k]]) &&
                  is_close(single[k], values[outputs[k]]);
        }
      }
    }
    expect(agree, "the tape of random formula " + std::to_string(formula));
  }
  packed_tapes(numbers, bindings);
}

}  // namespace check
