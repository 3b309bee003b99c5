// F along one axis, tabulated wherever exp(-F) has mass. Interpolating F linearly gives a density
// that can be integrated and inverted exactly. Tails that fall as 1 / x^2 complete it.
#pragma once

#include <vector>

#include "sampling/map.h"

namespace ipf {

class Profile {
 public:
  struct Point {
    double at, log_density;
  };
  struct Interval {
    double lower, upper;
  };

  // The axis passes through `centre`. The first scan is finest within about `scale` of it.
  void build(Objective& objective, const Vector& centre, int axis, double scale,
             const Effort& effort);

  bool has_mass() const { return total_ > 0; }
  // False if the mass runs off to infinity, or piles up at a point.
  bool integrable() const;

  double lowest_point() const { return at_[lowest_]; }
  double lowest_value() const { return value_[lowest_]; }
  // The nodes next to the lowest.
  Interval lowest_bracket() const;

  Point quantile(double probability) const;
  double probability_below(double x) const;
  // The share of the mass where F is lower than at some point nearer to its global minimum, or
  // flat.
  double stray_share() const;
  // The share of the mass where F is more than `rise` above that minimum.
  double share_above(double rise) const;

 private:
  int cell_count() const { return static_cast<int>(at_.size()) - 1; }
  double width(const int cell) const { return at_[cell + 1] - at_[cell]; }
  double mass(const int cell) const { return below_[cell + 1] - below_[cell]; }
  double rise(int cell) const;
  double tail_mass(int node) const { return density_[node] * std::fabs(at_[node] - middle_); }

  void lay_grid(double scale, const Effort& effort);
  void extend_tail(int node);
  void add_fresh_nodes(Objective& objective);
  void integrate();
  double curvature(int node) const;
  bool is_dip(int node) const;
  void split_coarse_cells(const Effort& effort, bool explore);
  Point in_tail(int node, double mass_beyond) const;

  Vector origin_, direction_;
  double middle_ = 0, total_ = 0;
  int lowest_ = 0;
  bool piled_up_ = false;
  // For each node: its place, F, exp(lowest F - F), and the mass below it.
  std::vector<double> at_, value_, density_, below_;
  std::vector<double> fresh_at_, fresh_value_;
};

}  // namespace ipf
