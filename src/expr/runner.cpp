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

Runner::Runner(const Tape& tape)
    : tape_(&tape), shared_(tape.shared_start), scratch_(tape.scratch_count) {}

void Runner::share(const double* inputs) {
  bool changed = false;
  for (const Tape::Load& load : tape_->shared_loads) {
    changed = changed || !(shared_[load.slot] == inputs[load.input]);
    shared_[load.slot] = inputs[load.input];
  }
  if (tape_->functions && !(time_ == inputs[kTime])) {
    time_ = inputs[kTime];
    tape_->functions->point(tape_->shared_calls, time_, nullptr, shared_.data());
    changed = changed || !tape_->shared_calls.empty();
  }
  if (!changed) return;
  interpret(tape_->shared_code,
            banks_of(nullptr, nullptr, nullptr, shared_.data(), nullptr, nullptr));
  widened_ = false;
}

void Runner::point(const double* state, const double* noise, double* out, const double* adjoint) {
  if (!tape_->calls.empty()) tape_->functions->point(tape_->calls, time_, state, scratch_.data());
  interpret(tape_->code, banks_of(state, noise, adjoint, shared_.data(), scratch_.data(), out));
}

void Runner::block(const double* state, const double* noise, double* out, const int lanes) {
  if (!widened_) {
    wide_scratch_.reserve(scratch_.size());
    wide_shared_.reserve(shared_.size() * kMaxWidth / kBlockSize + 1);
    double* wide = wide_shared_.data();
    for (const double value : shared_) wide = std::fill_n(wide, kMaxWidth, value);
    widened_ = true;
  }
  if (!tape_->calls.empty()) {
    tape_->functions->block(tape_->calls, time_, state, wide_scratch_.data(), lanes);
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
