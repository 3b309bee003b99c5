#include "methods/laplace/lane_tape.h"

namespace ipf {
namespace {

constexpr Kinds kOfParameters = only(Op::param) | only(Op::propagator) | only(Op::whitening);

bool is_lasting(const Graph& graph, const NodeId id) {
  return graph.depends_on(id, kOfParameters) &&
         !graph.depends_on(id, ~(kOfParameters | only(Op::step_length)));
}

// A plain product is faster than the chain rule's. A lasting factor is seldom 0 or infinite, and a
// lane that gets NaN from one is solved alone.
Op plain_op(const Graph& graph, const Node& node) {
  const bool is_plain = is_lasting(graph, node.a) || is_lasting(graph, node.b);
  return node.op == Op::chain && is_plain ? Op::mul : node.op;
}

}  // namespace

LaneTape::LaneTape(const Graph& graph, const NodeIds& outputs,
                   const std::function<int(const Node&)>& row_of, int& free_row)
    : first_term(free_row) {
  Graph lanes;
  NodeIds image(graph.size(), Graph::kZero), terms;
  std::vector<NodeId> term_row(graph.size(), Graph::kZero);
  // How a node that is not lasting sees another.
  const auto read = [&](const NodeId id) {
    if (!is_lasting(graph, id)) return image[id];
    if (term_row[id] == Graph::kZero) {
      terms.push_back(image[id]);
      term_row[id] = lanes.input(Op::state, free_row++);
    }
    return term_row[id];
  };
  for (const NodeId id : graph.needed_by(outputs)) {
    const Node& node = graph[id];
    if (node.op == Op::constant) {
      image[id] = lanes.constant(node.value);
    } else if (arity(node.op) > 0) {
      image[id] = is_lasting(graph, id)
                      ? lanes.make(node.op, image[node.a], image[node.b], image[node.c])
                      : lanes.make(plain_op(graph, node), read(node.a), read(node.b), read(node.c));
    } else if (is_lasting(graph, id)) {
      image[id] = lanes.input(Op::state, static_cast<int>(leaves.size()));
      leaves.push_back(node);
    } else if (graph.depends_on(id, kOfParticle | only(Op::tangent))) {
      image[id] = lanes.input(Op::state, row_of(node));
    } else {
      image[id] = lanes.input(node.op, node.index());
    }
  }
  NodeIds results;
  for (const NodeId id : outputs) results.push_back(read(id));
  tape = Tape(lanes, results);
  prelude = Tape(lanes, terms);
}

LaneRunner::LaneRunner(const LaneTape& source)
    : source_(&source),
      runner_(source.tape, {}),
      prelude_(source.prelude, {}),
      leaves_(source.leaves.size()),
      terms_(source.prelude.output_count) {}

void LaneRunner::run_prelude(const Inputs& inputs, const LaneParameters& sets, LaneBanks& banks) {
  const auto lanes = static_cast<int>(sets.size());
  for (int k = 0; k < static_cast<int>(source_->leaves.size()); ++k) {
    const Op kind = source_->leaves[k].op;
    const int i = source_->leaves[k].index();
    for (int lane = 0; lane < lanes; ++lane) {
      const Parameters& set = *sets[lane];
      leaves_[k][lane] = kind == Op::param        ? set.params[i]
                         : kind == Op::propagator ? set.propagators(i, column_)
                                                  : set.whitenings(i, column_);
    }
  }
  prelude_.share(inputs);
  prelude_.block(leaves_.data(), nullptr, terms_.data(), lanes);
  for (int k = 0; k < source_->prelude.output_count; ++k) {
    banks.set_both(source_->first_term + k, terms_[k]);
  }
}

void LaneRunner::run(const Inputs& inputs, const int column, const LaneParameters& sets,
                     LaneBanks& banks, double* out) {
  if (column != column_ || inputs.step_length != step_length_) {
    column_ = column;
    step_length_ = inputs.step_length;
    run_prelude(inputs, sets, banks);
  }
  runner_.share(inputs);
  runner_.packed_block(banks[0], out, banks.lanes);
}

}  // namespace ipf
