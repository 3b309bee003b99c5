#include "expr/tape.h"

#include <algorithm>
#include <utility>

#include "base/order.h"

namespace ipf {
namespace {

// The nodes that the outputs need, with each output finished before the next is begun. A term is
// then used while it is still in the cache, however many states there are.
NodeIds depth_first(const Graph& graph, const NodeIds& outputs) {
  NodeIds order;
  std::vector<bool> is_reached(graph.size());
  std::vector<std::pair<NodeId, int>> pending;  // with the number of operands that are done
  const auto reach = [&](const NodeId id) {
    if (!is_reached[id]) pending.emplace_back(id, 0);
    is_reached[id] = true;
  };
  for (const NodeId output : outputs) {
    for (reach(output); !pending.empty();) {
      auto& [id, done] = pending.back();
      if (done < arity(graph[id].op)) {
        reach(graph[id].operand(done++));
      } else {
        order.push_back(id);
        pending.pop_back();
      }
    }
  }
  return order;
}

// Turns the nodes that some outputs need into instructions, with few scratch rows.
class Assembler {
 public:
  Assembler(const Graph& graph, const NodeIds& outputs, const Kinds by_lane, Tape& tape)
      : graph_(graph), outputs_(outputs), by_lane_(by_lane), tape_(tape), notes_(graph.size()) {}

  void assemble(const NodeIds& order) {
    tape_.shared_start = {0};  // where unused operands point
    tape_.output_count = static_cast<int>(outputs_.size());
    note_uses(order);
    for (const NodeId id : order) find_fork(id);
    for (const NodeId id : order) fuse_product(id);
    for (const NodeId id : order) keep_early_operands(id);
    for (const NodeId id : order) emit(id);
    copy_other_outputs();
    list_broadcast();
    for (std::vector<CallSlot>* calls : {&tape_.shared_calls, &tape_.calls}) {
      sort_falling(*calls, [](const CallSlot& slot) { return -slot.call.output; });
    }
  }

 private:
  struct Notes {
    Node node{};  // after fusing
    Operand place;
    int uses = 0, output = -1, fork = 0;
    bool absorbed = false, kept = false, is_fork = false;
  };

  bool varies(const NodeId id) const { return graph_.depends_on(id, by_lane_); }
  bool is_late(const NodeId id) const { return graph_.depends_on(id, by_lane_ & only(Op::noise)); }

  Tape::Stage& stage_of(const NodeId id) const {
    constexpr Kinds kLasting = only(Op::param) | only(Op::step_length) | only(Op::propagator);
    if (graph_.depends_on(id, ~kLasting)) return tape_.each_step;
    return graph_.depends_on(id, ~only(Op::param)) ? tape_.each_length : tape_.each_run;
  }

  void note_uses(const NodeIds& order) {
    for (const NodeId id : order) {
      const Node& node = notes_[id].node = graph_[id];
      for (int i = 0; i < arity(node.op); ++i) ++notes_[node.operand(i)].uses;
    }
    for (int k = 0; k < tape_.output_count; ++k) {
      notes_[outputs_[k]].output = k;
      notes_[outputs_[k]].kept = true;
    }
  }

  // select(covariate < constant, a, b), where each branch is another or lasts through the run.
  void find_fork(const NodeId id) {
    const Node &node = graph_[id], &test = graph_[node.op == Op::select ? node.a : id];
    const auto is_branch = [&](const NodeId branch) {
      return notes_[branch].is_fork || !graph_.depends_on(branch, ~only(Op::param));
    };
    notes_[id].is_fork = node.op == Op::select && test.op == Op::less && !varies(id) &&
                         arity(graph_[test.a].op) == 0 &&
                         graph_.depends_on(test.a, kOfCovariates) && graph_.is_constant(test.b) &&
                         is_branch(node.b) && is_branch(node.c);
    if (!notes_[id].is_fork) return;
    for (int i = 0; i < 3; ++i) --notes_[node.operand(i)].uses;
    notes_[node.a].absorbed = !is_read(node.a);
  }

  bool is_read(const NodeId id) const { return notes_[id].uses > 0 || notes_[id].kept; }

  bool can_absorb(const NodeId id) const {
    return graph_[id].op == Op::mul && varies(id) && notes_[id].uses == 1 && !notes_[id].kept;
  }

  // a * b + c and its kin become one pass over the lanes instead of two.
  void fuse_product(const NodeId id) {
    Node& node = notes_[id].node;
    if (node.op != Op::add && node.op != Op::sub) return;
    const bool second = can_absorb(node.b);
    if (!second && !can_absorb(node.a)) return;
    const NodeId product = second ? node.b : node.a, rest = second ? node.a : node.b;
    const Op op = node.op == Op::add ? Op::mul_add : second ? Op::neg_mul_add : Op::mul_sub;
    node = {op, graph_[product].a, graph_[product].b, rest};
    notes_[product].absorbed = true;
  }

  void keep_early_operands(const NodeId id) {
    if (!is_late(id) || notes_[id].absorbed) return;
    const Node& node = notes_[id].node;
    for (int i = 0; i < arity(node.op); ++i) {
      if (!is_late(node.operand(i))) notes_[node.operand(i)].kept = true;
    }
  }

  Operand new_shared(const double value) {
    tape_.shared_start.push_back(value);
    return {kShared, static_cast<int>(tape_.shared_start.size()) - 1};
  }

  // Running again would overwrite a kept value in a row that has served before.
  Operand new_scratch(const bool is_kept) {
    if (free_.empty() || (is_kept && uses_noise_)) return {kScratch, tape_.scratch_count++};
    const int index = free_.back();
    free_.pop_back();
    return {kScratch, index};
  }

  Operand place_leaf(const NodeId id) {
    const Node& node = graph_[id];
    if (node.op == Op::constant) return new_shared(node.value);
    if (node.op == Op::shared_call) {
      const Operand slot = new_shared(kNaN);
      tape_.shared_calls.push_back({node.call(), slot.index});
      return slot;
    }
    if (node.op == Op::call) {  // filled before any code runs, so its row cannot be a used one
      tape_.calls.push_back({node.call(), tape_.scratch_count});
      return {kScratch, tape_.scratch_count++};
    }
    if ((by_lane_ & only(node.op)) != 0) {
      return {node.op == Op::noise     ? kNoise
              : node.op == Op::adjoint ? kAdjoint
                                       : kState,
              node.index()};
    }
    const Operand slot = new_shared(kNaN);
    stage_of(id).loads.push_back({node.op, node.index(), slot.index});
    return slot;
  }

  Operand consume(const NodeId id) {
    Notes& notes = notes_[id];
    if (--notes.uses == 0 && !notes.kept && notes.place.bank == kScratch) {
      free_.push_back(notes.place.index);
    }
    return notes.place;
  }

  void append(const Instruction& instruction, const bool is_noisy) {
    tape_.code.push_back(instruction);
    if (is_noisy) tape_.noisy_code.push_back(instruction);
  }

  void emit_fork(const NodeId id) {
    const Node &node = graph_[id], &test = graph_[node.a];
    const auto way = [&](const NodeId to) {
      return notes_[to].is_fork ? ~notes_[to].fork : notes_[to].place.index;
    };
    Notes& notes = notes_[id];
    notes.fork = static_cast<int>(tape_.forks.size());
    tape_.forks.push_back(
        {notes_[test.a].place.index, graph_[test.b].value, way(node.b), way(node.c)});
    if (!is_read(id)) return;
    notes.place = new_shared(kNaN);
    tape_.each_step.picks.push_back({notes.fork, notes.place.index});
  }

  void emit(const NodeId id) {
    Notes& notes = notes_[id];
    const Node& node = notes.node;
    const int operands = arity(node.op);
    if (notes.absorbed) return;
    if (notes.is_fork) return emit_fork(id);
    if (operands == 0) {
      notes.place = place_leaf(id);
      notes.kept = true;
      return;
    }
    Instruction instruction{node.op, {}, consume(node.a), {}, {}};
    if (operands > 1) instruction.b = consume(node.b);
    if (operands > 2) instruction.c = consume(node.c);
    if (!varies(id)) {
      instruction.result = notes.place = new_shared(kNaN);
      stage_of(id).code.push_back(instruction);
      return;
    }
    // An early output goes through scratch, since running again may write to other rows.
    const bool direct = notes.output >= 0 && (is_late(id) || !uses_noise_);
    instruction.result = notes.place =
        direct ? Operand{kOutput, notes.output} : new_scratch(notes.kept);
    append(instruction, is_late(id));
  }

  void copy_other_outputs() {
    for (int k = 0; k < tape_.output_count; ++k) {
      const Operand from = notes_[outputs_[k]].place;
      if (from.bank != kOutput || from.index != k) {
        append({Op::copy, {kOutput, k}, from, {}, {}}, uses_noise_);
      }
    }
  }

  void list_broadcast() {
    std::vector<bool> listed(tape_.shared_start.size()), changes(listed);
    for (const Tape::Load& load : tape_.each_step.loads) changes[load.slot] = true;
    for (const Tape::Pick& pick : tape_.each_step.picks) changes[pick.slot] = true;
    for (const Instruction& step : tape_.each_step.code) changes[step.result.index] = true;
    for (const CallSlot& call : tape_.shared_calls) changes[call.slot] = true;
    for (const Instruction& instruction : tape_.code) {
      for (const Operand operand : {instruction.a, instruction.b, instruction.c}) {
        if (operand.bank != kShared || listed[operand.index]) continue;
        listed[operand.index] = true;
        (changes[operand.index] ? tape_.broadcast : tape_.lasting_broadcast)
            .push_back(operand.index);
      }
    }
  }

  const Graph& graph_;
  const NodeIds& outputs_;
  const Kinds by_lane_;
  Tape& tape_;
  std::vector<Notes> notes_;
  std::vector<int> free_;
  const bool uses_noise_ = std::any_of(outputs_.begin(), outputs_.end(),
                                       [this](const NodeId id) { return is_late(id); });
};

}  // namespace

Tape::Tape(const Graph& graph, const NodeIds& outputs, const Kinds by_lane, const Order order) {
  Assembler(graph, outputs, by_lane, *this)
      .assemble(order == Order::as_built ? graph.needed_by(outputs) : depth_first(graph, outputs));
}

}  // namespace ipf
