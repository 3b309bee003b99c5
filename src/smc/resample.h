// The four resampling schemes. In each, a particle's expected offspring are n times its weight.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "base/workers.h"
#include "smc/cloud.h"

namespace ipf {

enum class Resampling : std::uint8_t { systematic, multinomial, stratified, residual };

Resampling resampling_named(const std::string& name);

// Fills `ancestors`, whose size is the number of draws, with indices in increasing order. One of
// the weights must be positive. `uniform` draws from (0, 1).
void draw_ancestors(Resampling scheme, const Weights& weights,
                    const std::function<double()>& uniform, Workers& workers,
                    std::vector<int>& ancestors);

// The numbers of `count` particles that stand for a cloud with equal weights.
std::vector<int> take_evenly(const Cloud& cloud, int count, Workers& workers);

}  // namespace ipf
