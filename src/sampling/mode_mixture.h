// A mixture to draw from, fitted to exp(-F) by pilot draws. Each component is a Gaussian, a t with
// four degrees of freedom and a Cauchy, all with one centre and scale. The last two never lose
// their share, which keeps the weights bounded unless the target's tails are heavier still.
#pragma once

#include <array>
#include <vector>

#include "sampling/mode_search.h"

namespace ipf {

class ModeMixture {
 public:
  // One to choose the component, and four for a chi-square.
  static constexpr int kExtraReferences = 5;

  void fit(Objective& objective, const std::vector<Mode>& modes, Stream& stream);
  Draw draw(const Vector& reference, Vector& position);
  // The share of the target's mass that is left to the furthest draws of a Cauchy tail.
  double share_out_of_reach(Objective& objective, Stream& stream);

 private:
  static constexpr int kTails = 3;
  static constexpr std::array<int, kTails> kFreedom{0, 4, 1};  // 0 stands for the Gaussian

  struct Component {
    Ellipsoid extent;
    std::array<double, kTails> share;
    std::array<double, kTails> log_factor{};  // of the share times the normalising constant
  };
  struct Pilot {
    Matrix points;
    Vector weights;  // they sum to 1
    double efficiency = 0, log_total = 0;
  };

  void normalise();
  void place(const Ellipsoid& extent, const Vector& reference, double spread, Vector& x) const;
  double log_density(const Vector& x);
  Pilot run_pilot(Objective& objective, int count, Stream& stream);
  void refit(const Pilot& pilot);
  void add_component(const Pilot& pilot);

  int size_ = 0;
  double log_total_ = 0;  // of exp(-F), as the best pilot had it
  std::vector<Component> components_;
  // For the last point given to log_density(): each term's share of it, and each distance.
  std::vector<double> responsibilities_, distances_;
  Vector work_;
};

}  // namespace ipf
