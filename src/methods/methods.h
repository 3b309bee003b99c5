// Chooses a proposal by name.
#pragma once

#include <memory>

#include "smc/proposal.h"

namespace ipf {

std::unique_ptr<Proposal> make_proposal(const Method& method, const Model& model,
                                        const Schedule& schedule, Workers& workers);

}  // namespace ipf
