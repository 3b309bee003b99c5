#include "expr/runner.h"

#include <cmath>
#include <utility>

#include "base/kernels.h"

namespace ipf {
namespace {

void interpret(const std::vector<Instruction>& code, const Banks& banks) {
  const auto at = [&](const Operand x) -> double& { return banks[x.bank][x.index]; };
  for (const Instruction& step : code) {
    at(step.result) = apply(step.op, at(step.a), at(step.b), at(step.c));
  }
}

double picked(const std::vector<Tape::Fork>& forks, const int first, const double* shared) {
  int way = ~first;
  while (way < 0) {
    const Tape::Fork& fork = forks[~way];
    if (std::isunordered(shared[fork.subscript], fork.cut)) return kNaN;
    way = shared[fork.subscript] < fork.cut ? fork.below : fork.above;
  }
  return shared[way];
}

// A covariate that is NA where it is not needed must still equal itself.
Occasion occasion_of(const Inputs& inputs) {
  Occasion occasion{inputs.time, inputs.step_length};
  for (const Op stage : {Op::covariate, Op::covariate_midway, Op::covariate_after}) {
    for (int i = 0; i < inputs.covariates.count; ++i) {
      const double value = inputs(stage, i);
      occasion.push_back(std::isnan(value) ? kInf : value);
    }
  }
  return occasion;
}

}  // namespace

Runner::Runner(const Tape& tape, const Bindings& bindings)
    : tape_(&tape),
      functions_(bindings.functions.get()),
      shared_(tape.shared_start),
      scratch_(tape.scratch_count) {
  for (const Tape::Load& load : tape.each_run.loads) {
    shared_[load.slot] = bindings.params.at(load.index);
  }
  complete(tape.each_run);
}

bool Runner::load(const Tape::Stage& stage, const Inputs& inputs) {
  bool changed = false;
  for (const Tape::Load& load : stage.loads) {
    const double value = inputs(load.kind, load.index);
    changed = changed || !(shared_[load.slot] == value);
    shared_[load.slot] = value;
  }
  return changed;
}

void Runner::complete(const Tape::Stage& stage) {
  for (const Tape::Pick& pick : stage.picks) {
    shared_[pick.slot] = picked(tape_->forks, pick.fork, shared_.data());
  }
  interpret(stage.code, banks_of(nullptr, nullptr, nullptr, shared_.data(), nullptr, nullptr));
}

void Runner::share(const Inputs& inputs) {
  bool changed = load(tape_->each_step, inputs);
  if (!tape_->each_length.loads.empty() && !(step_length_ == inputs.step_length)) {
    step_length_ = inputs.step_length;
    load(tape_->each_length, inputs);
    complete(tape_->each_length);
    changed = true;
    lasting_widened_ = false;
  }
  if (functions_ != nullptr && tape_->calls.size() + tape_->shared_calls.size() > 0) {
    Occasion now = occasion_of(inputs);
    if (now != occasion_) {
      occasion_ = std::move(now);
      functions_->point(tape_->shared_calls, occasion_, nullptr, shared_.data());
      changed = true;
    }
  }
  if (!changed) return;
  widened_ = false;
  const Tape::Stage& stage = tape_->each_step;
  const bool repays = stage.code.size() > stage.loads.size() + tape_->broadcast.size() + 4;
  if (repays && functions_ == nullptr && inputs.state == nullptr && inputs.step_length > 0) {
    return recall_or_complete(inputs.time / inputs.step_length);
  }
  complete(stage);
}

// Each block, and each pass of a solver, takes the same steps again. An entry holds the step's
// length and loads, by which it is known, and then what the code reads.
void Runner::recall_or_complete(const double step_number) {
  constexpr std::size_t kEntries = 64;
  const std::vector<Tape::Load>& loads = tape_->each_step.loads;
  const std::size_t size = 1 + loads.size() + tape_->broadcast.size();
  if (recent_.empty()) recent_.assign(kEntries * size, kNaN);
  double* entry =
      recent_.data() + static_cast<std::size_t>(std::llround(step_number)) % kEntries * size;
  bool known =
      tape_->each_length.loads.empty() || std::exchange(*entry, step_length_) == step_length_;
  for (const Tape::Load& load : loads) {
    known = std::exchange(*++entry, shared_[load.slot]) == shared_[load.slot] && known;
  }
  if (known) {
    for (const int slot : tape_->broadcast) shared_[slot] = *++entry;
  } else {
    complete(tape_->each_step);
    for (const int slot : tape_->broadcast) *++entry = shared_[slot];
  }
}

void Runner::widen(const std::vector<int>& slots) {
  for (const std::ptrdiff_t slot : slots) {
    std::fill_n(wide_shared_.data() + slot * kMaxWidth, kMaxWidth, shared_[slot]);
  }
}

void Runner::point(const double* state, const double* noise, double* out, const double* adjoint) {
  if (!tape_->calls.empty()) functions_->point(tape_->calls, occasion_, state, scratch_.data());
  interpret(tape_->code, banks_of(state, noise, adjoint, shared_.data(), scratch_.data(), out));
}

void Runner::point_again(const double* state, const double* noise, double* out) {
  interpret(tape_->code_again(),
            banks_of(state, noise, nullptr, shared_.data(), scratch_.data(), out));
}

double* Runner::shared_bank(const std::size_t extra) {
  const std::size_t rows = (shared_.size() + extra) * kMaxWidth / kBlockSize + 1;
  if (rows > wide_shared_.count()) {
    wide_shared_.reserve(rows);
    widened_ = lasting_widened_ = false;
  }
  if (!std::exchange(lasting_widened_, true)) widen(tape_->lasting_broadcast);
  if (!std::exchange(widened_, true)) widen(tape_->broadcast);
  return wide_shared_.data();
}

void Runner::prepare_block(const double* state, const int lanes) {
  if (!widened_) shared_bank(0);
  wide_scratch_.reserve(scratch_.size());
  if (!tape_->calls.empty()) {
    functions_->block(tape_->calls, occasion_, state, wide_scratch_.data(), lanes);
  }
}

void Runner::block(const double* state, const double* noise, double* out, const int lanes,
                   const double* adjoint) {
  prepare_block(state, lanes);
  run_block(tape_->code, state, noise, out, padded(lanes), adjoint);
}

void Runner::packed_block(const double* state, double* out, const int lanes) {
  prepare_block(state, lanes);
  const Banks banks =
      banks_of(state, nullptr, nullptr, wide_shared_.data(), wide_scratch_.data(), out);
  kernels().run_packed(tape_->code.data(), tape_->code.size(), banks.data(), lanes);
}

void Runner::block_again(const double* state, const double* noise, double* out, const int lanes) {
  run_block(tape_->code_again(), state, noise, out, padded(lanes), nullptr);
}

void Runner::run_block(const std::vector<Instruction>& code, const double* state,
                       const double* noise, double* out, const int lanes, const double* adjoint) {
  const Banks banks =
      banks_of(state, noise, adjoint, wide_shared_.data(), wide_scratch_.data(), out);
  kernels().run(code.data(), code.size(), banks.data(), lanes);
}

}  // namespace ipf
