#include "methods/methods.h"

#include "methods/ensemble.h"
#include "proposals/adaptive/adaptive_proposal.h"
#include "proposals/paper/map_proposal.h"

namespace ipf {

std::unique_ptr<Proposal> make_proposal(const Method& method, const Model& model,
                                        const Schedule& schedule, Workers& workers) {
  if (method.name == "sir") return std::make_unique<BootstrapProposal>(model, schedule, workers);
  if (method.name == "ensemble") return make_ensemble(model, schedule, workers);
  if (method.name == "auto") return std::make_unique<AdaptiveProposal>(model, schedule, workers);
  return std::make_unique<MapProposal>(method, model, schedule, workers);
}

}  // namespace ipf
