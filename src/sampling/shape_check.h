// Finds the minimum of F and examines its shape, for the maps to judge their assumptions by. A
// scalar or separable F is tabulated wherever it has mass. Any other is probed along random lines
// through the minimum, which can miss things.
#pragma once

#include <vector>

#include "sampling/profile.h"

namespace ipf {

// A standard normal in `size` dimensions is longer than this less than once in 100,000 draws.
inline double reach_in(const int size) { return std::sqrt(size) + 3.5; }

class ShapeCheck {
 public:
  // Shares of the mass of exp(-F).
  struct Shape {
    double stray = 0;  // where F is not U-shaped about the minimum
    double far = 0;    // out of reach of the Gaussian at the minimum
    double high = 0;   // where F - min F is out of reach of |xi|^2 / 2
  };

  ShapeCheck(Objective& objective, const Effort& effort) : objective_(objective), effort_(effort) {}

  // Minimises F, and tabulates it if it separates. The minimum is then the global one.
  Verdict run(Stream& stream);
  // After a run that was usable.
  Shape shape(Stream& stream);

  const Effort& effort() const { return effort_; }
  const Vector& minimum() const { return minimum_; }
  double lowest_value() const { return lowest_value_; }
  // Whether the objective has a Hessian at the minimum.
  bool smooth() const { return smooth_; }
  bool separable() const { return separable_; }
  const Profile& profile(const int axis) const { return profiles_[axis]; }
  // Whether F at `x` is what its parts would add up to if it separated.
  bool adds_up_at(const Vector& x);

 private:
  void descend();
  void measure_scales();
  bool separates_around_minimum(Stream& stream);
  bool separates_over_profiles(Stream& stream);
  bool agree(double whole, double sum_of_parts) const;
  Verdict tabulate();
  void close_in(int axis);
  Shape shape_of_profiles();
  Shape shape_along_rays(Stream& stream);
  void lay_radii();

  Objective& objective_;
  const Effort effort_;
  Vector minimum_, scales_, direction_, point_;
  double lowest_value_ = kInf;
  bool smooth_ = false, separable_ = false;
  std::vector<Profile> profiles_;
  int radii_size_ = 0;
  std::vector<double> radii_, log_volumes_, values_;
};

}  // namespace ipf
