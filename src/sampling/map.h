// A map takes a standard normal reference draw xi to a position X, and says how probable that made
// X. Every weight is then exp(-F(X)) over that density. Each thread needs its own map.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <string>

#include "base/normal.h"
#include "sampling/objective.h"

namespace ipf {

// How closely F is examined before anything is drawn.
struct Effort {
  int grid;           // points in the first scan of an axis
  double extent;      // of that scan, in standard deviations at the minimum
  double tolerance;   // of the linear interpolation of F
  double negligible;  // the share of the mass below which a cell is not refined
  int lines, ray_points, separation_probes;
  // The shares of the mass that may lie where F is not U-shaped, and out of the draws' reach.
  double most_stray, most_out_of_reach;
};

// A filter has an F for each particle, and a sampler has one for all its draws.
inline constexpr Effort kForOneDraw{128, 1e3, 0.03, 1e-7, 1, 32, 3, 1e-4, 1e-2};
inline constexpr Effort kForManyDraws{4096, 1e6, 1e-3, 1e-10, 128, 128, 1000, 1e-6, 1e-3};

// For a function that is dear to call, the axes share a fixed number of points.
inline Effort effort_for_calls(const int size) {
  Effort effort = kForManyDraws;
  effort.grid = std::clamp(4 * effort.grid / size, kForOneDraw.grid, effort.grid);
  effort.separation_probes =
      std::clamp(4 * effort.separation_probes / size, 50, effort.separation_probes);
  return effort;
}

// What a map learnt about F.
struct Verdict {
  bool usable = true;         // if not, nothing may be drawn
  bool violated = false;      // F breaks the map's own assumption
  bool out_of_reach = false;  // F has mass where the draws all but never go
  bool improper = false;      // exp(-F) seems to have no finite integral
  bool complete = false;      // F was examined in full, and not just probed
};

struct Draw {
  double log_density;  // log of the density of xi, less log |det dX / dxi|
  int iterations = 0;
  bool solved = true;
};

class Map {
 public:
  virtual ~Map() = default;

  // Studies the objective as it now is. The stream serves probes, which never see a draw.
  virtual Verdict fit(Stream& stream) = 0;
  // How many reference variables it needs after the first size() of them.
  virtual int extra_references() const { return 0; }
  virtual Draw draw(const Vector& reference, Vector& position) = 0;
};

enum class MapKind : std::uint8_t {
  automatic,
  algorithm_a,
  algorithm_b,
  laplace,
  trace,
  substitute,
  piecewise
};

MapKind map_named(const std::string& name);

// Any map but Algorithm A, which needs a path. The objective must outlive it.
std::unique_ptr<Map> make_map(MapKind kind, Objective& objective, const Effort& effort);

}  // namespace ipf
