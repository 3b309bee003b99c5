// The four resampling schemes. In each, a particle's expected offspring are n times its weight.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

namespace ipf {

enum class Resampling : std::uint8_t { systematic, multinomial, stratified, residual };

Resampling resampling_named(const std::string& name);

// Fills `ancestors`, whose size is the number of draws, with indices in increasing order. The
// weights need not sum to 1, but one must be positive. `uniform` draws from (0, 1).
void draw_ancestors(Resampling scheme, const double* weight, int count,
                    const std::function<double()>& uniform, std::vector<int>& ancestors);

}  // namespace ipf
