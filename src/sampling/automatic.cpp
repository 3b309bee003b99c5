#include "sampling/automatic.h"

#include <algorithm>

namespace ipf {

// Around one mode of a mixture F can seem to separate, so the other modes must agree.
Verdict AutomaticMap::fit(Stream& stream) {
  const Verdict tabulated = piecewise_.fit(stream);
  separable_ = true;
  if (objective_.size() == 1 || tabulated.improper) return tabulated;
  const ModeSearch modes = search_for_modes(objective_, stream);
  const auto adds_up = [&](const Mode& mode) { return piecewise_.adds_up_at(mode.extent.centre); };
  separable_ = tabulated.usable && std::all_of(modes.found.begin(), modes.found.end(), adds_up);
  if (separable_) return tabulated;
  if (modes.improper || modes.found.empty()) return {false, false, false, modes.improper};
  mixture_.fit(objective_, modes.found, stream);
  constexpr double kMostOutOfReach = 0.01;
  return {true, modes.crowded, mixture_.share_out_of_reach(objective_, stream) > kMostOutOfReach};
}

}  // namespace ipf
