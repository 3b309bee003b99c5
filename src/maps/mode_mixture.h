// A mixture to draw from, fitted to exp(-F) by pilot draws. Each component is a Gaussian, a t with
// four degrees of freedom and a Cauchy, all with one centre and scale. The last two never lose
// their share, which keeps the weights bounded unless the target's tails are heavier still.
#pragma once

#include <array>
#include <vector>

#include "maps/modes.h"

namespace ipf {

class ModeMixture {
 public:
  // One to choose the component, and four for a chi-square.
  static constexpr int kExtraReferences = 5;

  void fit(Objective& objective, const std::vector<Mode>& modes, Stream& stream);
  Draw draw(const Vector& reference, Vector& position);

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
    double efficiency = 0;
  };

  void normalise();
  double log_density(const Vector& x);
  Pilot run_pilot(Objective& objective, int count, Stream& stream);
  void refit(const Pilot& pilot);
  void add_component(const Pilot& pilot);

  int size_ = 0;
  std::vector<Component> components_;
  // For the last point given to log_density(): each term's share of it, and each distance.
  std::vector<double> responsibilities_, distances_;
  Vector work_;
};

}  // namespace ipf
