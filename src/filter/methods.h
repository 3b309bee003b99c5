// Chooses a proposal by name.
#pragma once

#include <map>
#include <memory>
#include <string>

#include "filter/proposal.h"

namespace ipf {

struct Method {
  std::string name;                       // "sir", "ensemble", or the name of a map
  std::map<std::string, double> options;  // of that map
};

std::unique_ptr<Proposal> make_proposal(const Method& method, const Model& model,
                                        const Timeline& timeline, Workers& workers);

}  // namespace ipf
