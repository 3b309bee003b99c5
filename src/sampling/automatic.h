// The default of implicit_sample(): the piecewise map if F separates, and otherwise a mixture over
// the modes.
#pragma once

#include "sampling/mode_mixture.h"
#include "sampling/tabulated.h"

namespace ipf {

class AutomaticMap final : public Map {
 public:
  AutomaticMap(Objective& objective, const Effort& effort)
      : objective_(objective), piecewise_(objective, effort) {}

  Verdict fit(Stream& stream) override;
  int extra_references() const override { return separable_ ? 0 : ModeMixture::kExtraReferences; }
  Draw draw(const Vector& reference, Vector& position) override {
    return separable_ ? piecewise_.draw(reference, position) : mixture_.draw(reference, position);
  }

 private:
  Objective& objective_;
  PiecewiseMap piecewise_;
  ModeMixture mixture_;
  bool separable_ = false;
};

}  // namespace ipf
