// The paper's Algorithm B: solves F(X) - min F = |xi|^2 / 2 along a ray from the minimum, or along
// each axis in turn if F separates.
#pragma once

#include "sampling/shape_check.h"

namespace ipf {

class AlgorithmB final : public Map {
 public:
  AlgorithmB(Objective& objective, const Effort& effort)
      : objective_(objective), check_(objective, effort) {}

  Verdict fit(Stream& stream) override;
  Draw draw(const Vector& reference, Vector& position) override;

 private:
  // How far along `direction_` F has risen by `rise`, and the derivative of that length in
  // log(sqrt(rise)).
  struct Root {
    double length, growth;
  };

  Root solve(double rise, Draw& draw);

  Objective& objective_;
  ShapeCheck check_;
  Vector scales_, direction_, point_;
};

}  // namespace ipf
