// The steps that a pilot chooses.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

namespace ipf {

// Equal steps within a segment of the schedule.
struct Panel {
  int segment, step_count;
  double start, step_length;
};

struct ChosenSteps {
  // Cuts a panel into steps of about this `length`, if they are longer.
  void shorten(Panel& panel, double length);

  std::vector<Panel> panels;    // for the segments that take time, in order
  std::vector<int> unresolved;  // the rows before which no affordable steps were fine enough
  double count = 0;             // of all the steps. The search ends once that passes `most_steps`
};

// The least of 1, 2, 3, 4, 6, 8, 12 and so on that is as many. Gaps then share their lengths of
// step, and with those much of the work.
inline int round_steps(const double count) {
  const double wanted = std::clamp(count - 1e-9, 1.0, 1e9),
               power = std::exp2(std::ceil(std::log2(wanted)));
  return static_cast<int>(power > 2 && wanted <= 0.75 * power ? 0.75 * power : power);
}

inline void ChosenSteps::shorten(Panel& panel, const double length) {
  const double whole = panel.step_count * panel.step_length;
  const int steps = round_steps(whole / length);
  if (steps <= panel.step_count) return;
  count += steps - panel.step_count;
  panel = {panel.segment, steps, panel.start, whole / steps};
}

}  // namespace ipf
