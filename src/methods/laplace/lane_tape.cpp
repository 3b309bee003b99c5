#include "methods/laplace/lane_tape.h"

#include <utility>

namespace ipf {
namespace {

constexpr Kinds kOfParameters = only(Op::param) | only(Op::propagator) | only(Op::whitening);

bool is_lasting(const Graph& graph, const NodeId id) {
  return graph.depends_on(id, kOfParameters) &&
         !graph.depends_on(id, ~(kOfParameters | only(Op::step_length)));
}

// Whether each node is lasting, or plain arithmetic that has no branch and no pole of its own.
std::vector<bool> find_tame(const Graph& graph, const NodeIds& order) {
  std::vector<bool> is_tame(graph.size(), true);
  for (const NodeId id : order) {
    const Node& node = graph[id];
    const bool is_plain = node.op == Op::neg || node.op == Op::exp || node.op == Op::plogis ||
                          (node.op >= Op::add && node.op <= Op::chain);
    is_tame[id] = arity(node.op) == 0 || is_lasting(graph, id) ||
                  (is_plain && is_tame[node.a] && is_tame[node.b]);
  }
  return is_tame;
}

}  // namespace

LaneTape::LaneTape(const Graph& graph, const NodeIds& outputs,
                   const std::function<int(const Node&)>& row_of, int& free_row) {
  Graph lanes;
  NodeIds image(graph.size(), Graph::kZero), terms, picks;
  std::vector<NodeId> own_row(graph.size(), Graph::kZero);
  std::vector<bool> is_pick(graph.size());  // whose image is the number of a parameter
  // Only the leaves that the prelude reads are gathered for it.
  const auto lasting = [&](const NodeId id) {
    if (is_lasting(graph, id) && arity(graph[id].op) == 0 && image[id] == Graph::kZero) {
      image[id] = lanes.input(Op::state, static_cast<int>(leaves.size()));
      leaves.push_back(graph[id]);
    }
    return image[id];
  };
  // How a node that is not lasting sees another.
  const auto read = [&](const NodeId id) {
    if (!is_lasting(graph, id) && !is_pick[id]) return image[id];
    if (own_row[id] == Graph::kZero) {
      (is_pick[id] ? picks : terms).push_back(lasting(id));
      (is_pick[id] ? pick_rows : term_rows).push_back(free_row);
      own_row[id] = lanes.input(Op::state, free_row++);
    }
    return own_row[id];
  };
  const auto has_number = [&](const NodeId id) { return is_pick[id] || graph[id].op == Op::param; };
  const auto number = [&](const NodeId id) {
    return is_pick[id] ? image[id] : lanes.constant(graph[id].value);
  };
  const NodeIds order = graph.needed_by(outputs);
  const std::vector<bool> is_tame = find_tame(graph, order);
  // A plain product joins a sum in one instruction, which the chain rule's cannot. A lane that gets
  // NaN from one is solved alone.
  const auto plain_op = [&](const NodeId id) {
    const Node& node = graph[id];
    const bool is_plain = is_tame[id] || is_lasting(graph, node.a) || is_lasting(graph, node.b);
    return node.op == Op::chain && is_plain ? Op::mul : node.op;
  };
  for (const NodeId id : order) {
    const Node& node = graph[id];
    is_pick[id] = node.op == Op::select && !graph.depends_on(node.a, ~kOfCovariates) &&
                  has_number(node.b) && has_number(node.c);
    if (node.op == Op::constant) {
      image[id] = lanes.constant(node.value);
    } else if (is_pick[id]) {
      image[id] = lanes.make(node.op, image[node.a], number(node.b), number(node.c));
    } else if (arity(node.op) > 0) {
      image[id] = is_lasting(graph, id)
                      ? lanes.make(node.op, lasting(node.a), lasting(node.b), lasting(node.c))
                      : lanes.make(plain_op(id), read(node.a), read(node.b), read(node.c));
    } else if (graph.depends_on(id, kOfParticle | only(Op::tangent))) {
      image[id] = lanes.input(Op::state, row_of(node));
    } else if (!is_lasting(graph, id)) {
      image[id] = lanes.input(node.op, node.index());
    }
  }
  NodeIds results;
  for (const NodeId id : outputs) results.push_back(read(id));
  tape = Tape(lanes, results, kOfParticle, Tape::Order::as_built);
  prelude = Tape(lanes, terms);
  subscripts = Tape(lanes, picks);
}

LaneRunner::LaneRunner(const LaneTape& source)
    : source_(&source),
      runner_(source.tape, {}),
      prelude_(source.prelude, {}),
      subscripts_(source.subscripts, {}),
      picks_(source.pick_rows.size()),
      held_(picks_.size(), -1),
      leaves_(source.leaves.size()),
      terms_(source.prelude.output_count) {}

void LaneRunner::load_picks(const Inputs& inputs, const LaneParameters& sets, LaneBanks& banks) {
  subscripts_.share(inputs);
  subscripts_.point(nullptr, nullptr, picks_.data());
  for (std::size_t k = 0; k < picks_.size(); ++k) {
    const double number = picks_[k];
    if (std::exchange(held_[k], number) == number) continue;
    std::array<double, kBlockSize> values;
    for (std::size_t lane = 0; lane < sets.size(); ++lane) {
      values[lane] = std::isnan(number) ? kNaN : sets[lane]->params[static_cast<int>(number)];
    }
    banks.set_both(source_->pick_rows[k], values.data());
  }
}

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
    banks.set_both(source_->term_rows[k], terms_[k]);
  }
}

void LaneRunner::run(const Inputs& inputs, const int column, const LaneParameters& sets,
                     LaneBanks& banks, double* out) {
  if (column != column_ || inputs.step_length != step_length_) {
    column_ = column;
    step_length_ = inputs.step_length;
    run_prelude(inputs, sets, banks);
  }
  if (!picks_.empty()) load_picks(inputs, sets, banks);
  runner_.share(inputs);
  runner_.packed_block(banks[0], out, banks.lanes);
}

}  // namespace ipf
