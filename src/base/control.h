// The default filter's settings, which control.inc lists with their reasons.
#pragma once

#include <string>
#include <utility>
#include <vector>

namespace ipf {

// Past this ratio of the data's precision to a noise's, the sweep's difference of curvatures would
// lose half of a double's digits, and it works with their roots instead.
constexpr double kSharpCurvature = 1e8;

struct Control {
  // Throws unless there is a setting of that name.
  void set(const std::string& name, double value);
  std::vector<std::pair<std::string, double>> list() const;

  // In log mass: what no particle would reach, and what chance does not give.
  double negligible_mode() const { return 2 * notable_mode; }
  // In sds: out where particles thin out.
  double wide_probe() const { return cloud_radius / 2; }

#define IPF_SETTING(type, name, value) type name = value;
#include "base/control.inc"
#undef IPF_SETTING
};

}  // namespace ipf
