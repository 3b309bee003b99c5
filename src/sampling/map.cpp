#include "sampling/map.h"

#include <algorithm>
#include <array>
#include <stdexcept>

#include "sampling/algorithm_b.h"
#include "sampling/automatic.h"
#include "sampling/gaussian.h"
#include "sampling/tabulated.h"

namespace ipf {

MapKind map_named(const std::string& name) {
  // In the order of MapKind.
  constexpr std::array kNames{"auto",  "algorithm_a", "algorithm_b", "laplace",
                              "trace", "substitute",  "piecewise"};
  const auto found = std::find(kNames.begin(), kNames.end(), name);
  if (found == kNames.end()) throw std::invalid_argument("unknown map " + name);
  return static_cast<MapKind>(found - kNames.begin());
}

std::unique_ptr<Map> make_map(const MapKind kind, Objective& objective, const Effort& effort) {
  // clang-format off
  switch (kind) {
    case MapKind::automatic: return std::make_unique<AutomaticMap>(objective, effort);
    case MapKind::algorithm_b: return std::make_unique<AlgorithmB>(objective, effort);
    case MapKind::laplace: return std::make_unique<LaplaceMap>(objective, effort);
    case MapKind::trace: return std::make_unique<TraceMap>(objective, effort);
    case MapKind::substitute: return std::make_unique<SubstituteMap>(objective, effort);
    case MapKind::piecewise: return std::make_unique<PiecewiseMap>(objective, effort);
    default: throw std::invalid_argument("Algorithm A needs a path");
  }
  // clang-format on
}

}  // namespace ipf
