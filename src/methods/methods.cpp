#include "methods/methods.h"

#include <stdexcept>

#include "methods/ensemble.h"
#include "proposals/adaptive/adaptive_proposal.h"
#include "proposals/paper/map_proposal.h"
#include "smc/bootstrap.h"

namespace ipf {

Method::Method(const MethodSettings& settings, const Problem& problem, Workers& workers) {
  if (settings.name == "ensemble") {
    filter_ = make_ensemble(problem, workers);
    return;
  }
  if (settings.name == "sir") {
    proposal_ = std::make_unique<BootstrapProposal>(problem, workers);
  } else if (settings.name == "auto") {
    proposal_ = std::make_unique<AdaptiveProposal>(problem, workers);
  } else {
    const MapChoice map{map_named(settings.name), settings.map_options};
    proposal_ = std::make_unique<MapProposal>(map, problem, workers);
  }
  filter_ = std::make_unique<FilterLoop>(*proposal_, problem, settings.rule, settings.lag, workers);
}

Proposal& Method::proposal() const {
  if (!proposal_) throw std::logic_error("this method has no proposal");
  return *proposal_;
}

}  // namespace ipf
