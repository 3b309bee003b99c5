// The two maps that are linear: X = z + C xi, where z is the minimum of F.
#pragma once

#include "sampling/shape_check.h"

namespace ipf {

// C C' is the inverse of the Hessian at z.
class LaplaceMap : public Map {
 public:
  LaplaceMap(Objective& objective, const Effort& effort)
      : objective_(objective), check_(objective, effort) {}

  Verdict fit(Stream& stream) override;
  Draw draw(const Vector& reference, Vector& position) override;

 protected:
  Objective& objective_;
  ShapeCheck check_;
};

// C is the identity over the square root of Lambda = trace(Hessian) / m.
class TraceMap final : public LaplaceMap {
 public:
  using LaplaceMap::LaplaceMap;

  Verdict fit(Stream& stream) override;
  Draw draw(const Vector& reference, Vector& position) override;
  double spread() const { return spread_; }

 private:
  double spread_ = 1;
};

}  // namespace ipf
