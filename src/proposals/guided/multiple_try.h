// Gives each particle several tries at a move, and keeps one with a probability that follows its
// weight. With the mean weight of its tries, the particle is as unbiased as any one of them.
#pragma once

#include <algorithm>
#include <cmath>
#include <functional>

#include "smc/proposal.h"

namespace ipf {

// For weights with this relative variance.
inline int tries_for(const double variance, const Control& control) {
  const double tries =
      control.tries_per_sd * std::sqrt(std::max(variance - control.untried_variance, 0.0));
  return tries < control.most_tries ? std::max(1, static_cast<int>(std::lround(tries)))
                                    : control.most_tries;
}

// Each thread needs its own.
class MultipleTry {
 public:
  // `noise_rows` is the size of the move's noise record, if it has one.
  void run(const Move& move, int tries, int state_count, std::size_t noise_rows,
           const std::function<void(const Move&)>& try_once);

 private:
  LaneMatrix start_, states_, noise_;
};

}  // namespace ipf
