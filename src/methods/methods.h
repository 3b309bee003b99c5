// The one place where a method's name becomes the code that runs it.
#pragma once

#include <memory>
#include <string>

#include "methods/ensemble/ensemble.h"
#include "proposals/learned/learned_proposal.h"
#include "proposals/paper/particle_mover.h"
#include "smc/loop.h"

namespace ipf {

struct MethodSettings {
  std::string name;  // "sir", "ensemble", "auto", or the name of a map
  MapOptions map_options;
  ResamplingRule rule;
  int lag;
  EnsembleRule ensemble{};
  bool may_track = false;              // see with_tracking()
  const ParameterSets* own = nullptr;  // for "sir" without data
};

// They must then be built before any thread starts.
inline bool needs_derivatives(const MethodSettings& settings) {
  return settings.name != "sir" && settings.name != "ensemble";
}

// A filter with all that it owns.
class Method {
 public:
  Method(const MethodSettings& settings, const Problem& problem, Workers& workers,
         LearnedPlan* shared = nullptr);

  Filter& filter() const { return *filter_; }

  // These throw unless the method weights particles.
  Proposal& proposal() const;
  FilterLoop& loop() const { return dynamic_cast<FilterLoop&>(*filter_); }

 private:
  std::unique_ptr<Proposal> proposal_;
  std::unique_ptr<Filter> filter_;
};

}  // namespace ipf
