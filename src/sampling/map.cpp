#include "sampling/map.h"

#include <stdexcept>

#include "sampling/algorithm_b.h"
#include "sampling/automatic.h"
#include "sampling/gaussian.h"
#include "sampling/tabulated.h"

namespace ipf {

std::unique_ptr<Map> make_map(const std::string& name, Objective& objective, const Effort& effort) {
  if (name == "algorithm_b") return std::make_unique<AlgorithmB>(objective, effort);
  if (name == "laplace") return std::make_unique<LaplaceMap>(objective, effort);
  if (name == "trace") return std::make_unique<TraceMap>(objective, effort);
  if (name == "substitute") return std::make_unique<SubstituteMap>(objective, effort);
  if (name == "piecewise") return std::make_unique<PiecewiseMap>(objective, effort);
  if (name == "auto") return std::make_unique<AutomaticMap>(objective, effort);
  throw std::invalid_argument("unknown map " + name);
}

}  // namespace ipf
