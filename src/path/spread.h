// Carries the uncertainty about a state through linearised steps.
#pragma once

#include "base/gaussian.h"
#include "path/linearisation.h"

namespace ipf {

// What was uncertain at the start may be vastly wider than what a step adds, so it stays a root.
// The steps' own noise gathers in a covariance, which is cheaper.
class Spread {
 public:
  explicit Spread(const Matrix& root)
      : carried_(root.transpose()), added_(Matrix::Zero(root.rows(), root.rows())) {}

  // Over the step that `local` last differentiated.
  void step(Linearisation& local) {
    if (local.kind() == kInitialStep) {
      carried_.setZero(local.noise_count(), added_.rows());
      local.in_noise().for_each(
          [&](const int i, const int j, const double b) { carried_(j, i) = b; });
      return;
    }
    next_.setZero(carried_.rows(), carried_.cols());
    local.in_state().add_right_transposed(carried_.data(), static_cast<int>(carried_.rows()),
                                          next_.data());
    carried_.swap(next_);
    local.propagate(added_);
  }

  // It is not finite if the covariance was not.
  Matrix root() const {
    if (!added_.allFinite()) return added_;
    return compress(
        beside(Gaussian(Vector::Zero(added_.rows()), added_).root, carried_.transpose()));
  }

 private:
  Matrix carried_, next_;  // transposed
  Matrix added_;
};

}  // namespace ipf
