// The paper's Algorithm A: linearise the model about X, map xi through the Gaussian that results,
// and repeat. At the fixed point F(X) - phi = |xi|^2 / 2, with phi that Gaussian's lowest F.
#pragma once

#include <map>

#include "sampling/path_jacobian.h"
#include "sampling/shape_check.h"

namespace ipf {

class AlgorithmA final : public Map {
 public:
  AlgorithmA(PathObjective& objective, const std::map<std::string, double>& options,
             const Effort& effort);

  Verdict fit(Stream& stream) override;
  Draw draw(const Vector& reference, Vector& position) override;

 private:
  void judge_axes(Verdict& verdict);
  bool folds_along_ray(Stream& stream);
  bool iterate(const Vector& reference, Vector& x, int& iterations);
  void extrapolate(Vector& x);
  Determinant by_perturbation(const Vector& reference, const Vector& x);

  PathObjective& objective_;
  const bool aitken_, perturbs_;
  const int most_iterations_;
  ShapeCheck check_;
  PathJacobian jacobian_;
  Vector reached_, last_, before_last_, point_, lower_, upper_;
};

}  // namespace ipf
