// The two maps for a scalar or separable F of any shape. They draw each variable from its profile.
#pragma once

#include <vector>

#include "sampling/shape_check.h"

namespace ipf {

// The profile's nodes cut F into monotone pieces. Inverting its distribution function at Phi(xi)
// picks each piece with its probability, and a point within it. Solving F(X) - phi = xi^2 / 2 on a
// piece instead would give weights of infinite variance, since F' vanishes at a local maximum.
class PiecewiseMap : public Map {
 public:
  PiecewiseMap(Objective& objective, const Effort& effort) : check_(objective, effort) {}

  Verdict fit(Stream& stream) override;
  Draw draw(const Vector& reference, Vector& position) override;

  bool adds_up_at(const Vector& x) { return check_.adds_up_at(x); }

 protected:
  ShapeCheck check_;
};

// Solves F0(X) - min F = xi^2 / 2 on the side of the global minimum z that xi's sign gives. With
// S(x) the share of that side's mass that lies beyond x,
//   F0(x) = min F + Phi^-1(S(x) / 2)^2 / 2.
// This is U-shaped with its minimum at z, it is F itself if F is quadratic, and no other substitute
// gives more even weights: they differ only between the two sides.
class SubstituteMap final : public PiecewiseMap {
 public:
  using PiecewiseMap::PiecewiseMap;

  Verdict fit(Stream& stream) override;
  Draw draw(const Vector& reference, Vector& position) override;

 private:
  std::vector<double> left_shares_;
};

}  // namespace ipf
