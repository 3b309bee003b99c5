#include "methods/methods.h"

#include "methods/ensemble.h"
#include "proposals/adaptive/implicit.h"
#include "proposals/paper/map_proposal.h"

namespace ipf {

std::unique_ptr<Proposal> make_proposal(const Method& method, const Model& model,
                                        const Timeline& timeline, Workers& workers) {
  if (method.name == "sir") return std::make_unique<StandardProposal>(model, timeline, workers);
  if (method.name == "ensemble") return make_ensemble(model, timeline, workers);
  if (method.name == "auto") return std::make_unique<ImplicitProposal>(model, timeline, workers);
  return std::make_unique<MapProposal>(method, model, timeline, workers);
}

}  // namespace ipf
