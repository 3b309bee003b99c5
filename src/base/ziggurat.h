// McFarland's (2016) ziggurat for the normal law. Layers of equal area lie wholly under the
// density, so a draw from one is its width times a uniform, with no test. The few slots that are
// left over stand for the slivers between the layers and the curve, and for the tails.
#pragma once

#include <cstdint>

namespace ipf {

// The top bits of a random word choose the slot.
inline constexpr int kSlotShift = 53;
inline constexpr int kSlotCount = 1 << (64 - kSlotShift);

// The half-width of each slot's layer, or NaN for a slot that is left over.
const double* layer_widths();

// The draw for a word whose slot is left over. It depends on the word alone, so that the order in
// which lanes are served does not matter.
double draw_beside_layers(std::uint64_t word);

}  // namespace ipf
