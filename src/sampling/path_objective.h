// One particle's F: the cost of its way to the next row, as a function of the noises of all the
// steps, one after another. Every operation is linear in the number of steps.
#pragma once

#include "path/solver.h"
#include "path/structure.h"
#include "sampling/objective.h"
#include "smc/stepper.h"

namespace ipf {

class PathObjective final : public Objective {
 public:
  PathObjective(const Problem& problem, Workers& workers);

  // `cost_to_go` may be null.
  void aim(int row, const CostToGo* cost_to_go);
  void place(const Vector& state) { start_.mean = state; }
  const Vector& state() const { return start_.mean; }

  int size() const override { return size_; }
  void start(Vector& x) const override { x.setZero(size_); }
  bool quadratic() const override { return quadratic_; }
  double value(const Vector& x) override;
  Tangent tangent(const Vector& x, const Vector& direction, double step) override;
  void scan(const Vector& origin, const Vector& direction, const double* at, double* out,
            int count) override;
  bool minimise(Vector& x) override;
  void stretch(Vector& v) override;
  double log_stretch() const override;
  double trace() override;
  bool curvature_exceeds(double bound) override;

  // For Algorithm A. Replaces F with the quadratic that linearising the model about x gives, and
  // finds the xi that its Gaussian maps to x. The stretch is then that Gaussian's.
  bool linearise(const Vector& x, Vector& reference);
  // Where that Gaussian maps another xi.
  void follow(const Vector& reference, Vector& x);

  // At the last minimum or linearisation.
  const Guide& guide() const { return guide_; }
  const Problem& problem() const { return problem_; }
  Step step_at(const int position) const { return problem_.schedule.step_at(row_, position); }
  int noises_at(const int position) const {
    return problem_.model.noise_count(step_at(position).kind);
  }

 private:
  void unpack(const Vector& x, Matrix& noise) const;
  void pack(const Matrix& noise, Vector& x) const;
  void differentiate(const Path& path, int position);
  void expand_end(const Path& path);
  void carry_deviation();
  void add_noise_to_deviation(const double* noise);

  const Problem problem_;
  PathSolver solver_;
  Sweep sweep_;
  Linearisation local_;
  Stepper stepper_;
  int row_ = 0, size_ = 0;
  bool quadratic_ = false;
  Gaussian start_;
  Guide guide_, shifted_;
  Path trial_;
  Quadratic ahead_;
  Matrix draws_;
  Vector deviation_, previous_;
  LaneMatrix states_, noise_, scalars_;
};

}  // namespace ipf
