#include "base/ziggurat.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <vector>

#include "base/op.h"
#include "base/splitmix.h"

namespace ipf {
namespace {

// Of the curve exp(-x^2 / 2), for x > 0.
struct Ziggurat {
  // The sliver above a corner lies in the box between that corner and the next.
  struct Corner {
    double x, y;
  };

  static double area_beyond(const double x) { return std::sqrt(2 * kPi) * normal_probability(-x); }

  // The widest layer of this area that stands on `below`, or x = 0 if none fits.
  static Corner corner_above(const Corner below, const double area) {
    for (Corner corner = below;;) {
      const double y = below.y + area / corner.x;
      if (y >= 1) return {0, 1};
      const double x = std::sqrt(-2 * std::log(y));
      if (x >= corner.x) return {x, y};
      corner = {x, y};
    }
  }

  Ziggurat() {
    const double area = area_beyond(0) / kSlotCount;
    widths.fill(kNaN);
    corners = {corner_above({40, 0}, area)};
    cumulative = {area_beyond(corners[0].x)};
    while (corners.back().x > 0) {
      const Corner low = corners.back(), high = corner_above(low, area);
      widths[corners.size() - 1] = low.x;
      corners.push_back(high);
      const double sliver = area_beyond(high.x) - area_beyond(low.x) - (low.x - high.x) * low.y;
      cumulative.push_back(cumulative.back() + sliver);
    }
  }

  // The first piece whose cumulative area reaches `area`, found without a branch to mispredict.
  std::size_t piece_at(const double area) const {
    std::size_t first = 0;
    for (std::size_t count = cumulative.size(); count > 1; count -= count / 2) {
      first += cumulative[first + count / 2 - 1] < area ? count / 2 : 0;
    }
    return first;
  }

  std::array<double, kSlotCount> widths;
  std::vector<Corner> corners;
  std::vector<double> cumulative;  // the areas of the tail and then of the slivers, upwards
};

const Ziggurat kZiggurat;

}  // namespace

const double* layer_widths() { return kZiggurat.widths.data(); }

double draw_beside_layers(std::uint64_t word) {
  const auto uniform = [&word] {
    std::uint64_t bits = word += kGolden;
    scramble(bits);
    return (static_cast<double>(static_cast<std::int64_t>(bits >> 12)) + 0.5) * 0x1p-52;
  };
  const double sign = uniform() - 0.5;
  const std::size_t piece = kZiggurat.piece_at(uniform() * kZiggurat.cumulative.back());
  const Ziggurat::Corner high = kZiggurat.corners[piece];
  while (piece == 0) {  // Marsaglia's (1964) method for the tail
    const double excess = -std::log(uniform()) / high.x;
    if (excess * excess < -2 * std::log(uniform())) return std::copysign(high.x + excess, sign);
  }
  for (const Ziggurat::Corner low = kZiggurat.corners[piece - 1];;) {
    const double x = high.x + uniform() * (low.x - high.x);
    if (low.y + uniform() * (high.y - low.y) < std::exp(-x * x / 2)) return std::copysign(x, sign);
  }
}

}  // namespace ipf
