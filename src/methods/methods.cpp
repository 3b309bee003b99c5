#include "methods/methods.h"

#include <stdexcept>
#include <utility>

#include "methods/tracking/handover.h"
#include "proposals/adaptive/adaptive_proposal.h"
#include "proposals/paper/map_proposal.h"
#include "proposals/sparse/sparse_proposal.h"
#include "proposals/wide/wide_proposal.h"
#include "smc/bootstrap.h"
#include "smc/own_parameters.h"

namespace ipf {
namespace {

std::unique_ptr<Proposal> default_proposal(const Problem& problem, Workers& workers) {
  std::optional<Pattern> links = sparse_links(problem.model, problem.control);
  if (!links) return std::make_unique<AdaptiveProposal>(problem, workers);
  return std::make_unique<SparseProposal>(problem, std::move(*links), workers);
}

}  // namespace

Method::Method(const MethodSettings& settings, const Problem& problem, Workers& workers,
               LearnedPlan* shared) {
  if (settings.name == "ensemble") {
    filter_ = make_ensemble(settings.ensemble, problem, workers);
    return;
  }
  if (settings.name == "sir" && settings.own != nullptr) {
    proposal_ = std::make_unique<OwnParametersProposal>(problem, *settings.own, workers);
  } else if (settings.name == "sir") {
    proposal_ = std::make_unique<BootstrapProposal>(problem, workers);
  } else if (settings.name == "learned") {
    proposal_ = std::make_unique<LearnedProposal>(problem, workers, shared);
  } else if (settings.name == "wide") {
    proposal_ = std::make_unique<WideProposal>(problem, workers);
  } else if (settings.name == "auto") {
    proposal_ = default_proposal(problem, workers);
  } else {
    const MapChoice map{map_named(settings.name), settings.map_options};
    proposal_ = std::make_unique<MapProposal>(map, problem, workers);
  }
  filter_ = std::make_unique<FilterLoop>(*proposal_, problem, settings.rule, settings.lag, workers);
  if (settings.may_track && settings.name != "learned")
    filter_ = with_tracking(std::move(filter_), *proposal_, problem, workers);
}

Proposal& Method::proposal() const {
  if (!proposal_) throw std::logic_error("this method has no proposal");
  return *proposal_;
}

}  // namespace ipf
