// A turn takes each particle's first step several times: to predict it, to rehearse each guide and
// to move its offspring. This keeps what the user's own dynamics gave the first time.
#pragma once

#include <map>
#include <optional>
#include <utility>
#include <vector>

#include "model/problem.h"

namespace ipf {

class FirstStep {
 public:
  explicit FirstStep(const Problem& problem);
  FirstStep(const FirstStep&) = delete;
  FirstStep& operator=(const FirstStep&) = delete;

  // The one to move particles by.
  const Problem& problem() const { return problem_; }
  // The next step that is taken is the first.
  void begin_turn() {
    when_.reset();
    known_.clear();
  }

 private:
  using Doubles = std::vector<double>;

  Doubles recall(int number, const Function& function, const Doubles& points);

  std::optional<Occasion> when_;
  std::map<std::pair<int, Doubles>, Doubles> known_;  // by function and state
  const Parameters parameters_;
  const Problem problem_;
};

}  // namespace ipf
