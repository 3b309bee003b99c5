#include "expr/runner.h"

#include <array>

#include "base/kernels.h"

namespace ipf {
namespace {

using Banks = std::array<double*, kBankCount>;

// No instruction writes to an input bank, so dropping const here is safe.
Banks banks_of(const double* state, const double* noise, const double* adjoint, double* shared,
               double* scratch, double* out) {
  return {const_cast<double*>(state),
          const_cast<double*>(noise),
          const_cast<double*>(adjoint),
          shared,
          scratch,
          out};
}

void interpret(const std::vector<Instruction>& code, const Banks& banks) {
  const auto at = [&](const Operand x) -> double& { return banks[x.bank][x.index]; };
  for (const Instruction& step : code) {
    at(step.result) = apply(step.op, at(step.a), at(step.b), at(step.c));
  }
}

}  // namespace

Runner::Runner(const Tape& tape, const Bindings& bindings)
    : tape_(&tape),
      functions_(bindings.functions.get()),
      shared_(tape.shared_start),
      scratch_(tape.scratch_count) {
  for (const Tape::Load& load : tape.param_loads)
    shared_[load.slot] = bindings.params.at(load.index);
  interpret(tape.param_code, banks_of(nullptr, nullptr, nullptr, shared_.data(), nullptr, nullptr));
}

void Runner::share(const Inputs& inputs) {
  bool changed = false;
  for (const Tape::Load& load : tape_->shared_loads) {
    const double value = inputs(load.kind, load.index);
    changed = changed || !(shared_[load.slot] == value);
    shared_[load.slot] = value;
  }
  if (functions_ != nullptr && !(time_ == inputs.time)) {
    time_ = inputs.time;
    functions_->point(tape_->shared_calls, time_, nullptr, shared_.data());
    changed = changed || !tape_->shared_calls.empty();
  }
  if (!changed) return;
  interpret(tape_->shared_code,
            banks_of(nullptr, nullptr, nullptr, shared_.data(), nullptr, nullptr));
  widened_ = false;
}

void Runner::point(const double* state, const double* noise, double* out, const double* adjoint) {
  if (!tape_->calls.empty()) functions_->point(tape_->calls, time_, state, scratch_.data());
  interpret(tape_->code, banks_of(state, noise, adjoint, shared_.data(), scratch_.data(), out));
}

void Runner::block(const double* state, const double* noise, double* out, const int lanes) {
  if (!widened_) {
    wide_scratch_.reserve(scratch_.size());
    wide_shared_.reserve(shared_.size() * kMaxWidth / kBlockSize + 1);
    for (const std::ptrdiff_t slot : tape_->broadcast) {
      std::fill_n(wide_shared_.data() + slot * kMaxWidth, kMaxWidth, shared_[slot]);
    }
    widened_ = true;
  }
  if (!tape_->calls.empty()) {
    functions_->block(tape_->calls, time_, state, wide_scratch_.data(), lanes);
  }
  run_block(0, state, noise, out, lanes);
}

void Runner::block_again(const double* state, const double* noise, double* out, const int lanes) {
  run_block(tape_->noise_start, state, noise, out, lanes);
}

void Runner::run_block(const std::size_t first, const double* state, const double* noise,
                       double* out, const int lanes) {
  const Banks banks =
      banks_of(state, noise, nullptr, wide_shared_.data(), wide_scratch_.data(), out);
  kernels().run(tape_->code.data() + first, tape_->code.size() - first, banks.data(),
                padded(lanes));
}

}  // namespace ipf
