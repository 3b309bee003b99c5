// Estimates the variance of a log-likelihood from the one run that gave it.
//
// The particles are dealt into families, which their descendants inherit. Families are nearly
// independent estimates of the same thing, so the spread of their shares of the weight shows the
// error (Chan and Lai 2013; Lee and Whiteley 2018). Only what they gain by weighting is counted, as
// the rounding of a resampling step cancels between them. When few are left they are dealt again,
// and the variances add (Olsson and Douc 2019). Quasi-Monte Carlo draws cancel between neighbours,
// so particles that are sorted are dealt at each row into a few families, each of them evenly
// spread.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "smc/weights.h"

namespace ipf {

class Genealogy {
 public:
  explicit Genealogy(int particles);

  // Before each resampling, with the weights that it uses, and after the last row.
  void weigh(const Weights& weights);
  // After each change in the particles' places.
  void follow(const std::vector<int>& ancestors, bool resampled, bool sorted);

  // NaN if the particles are too few to tell.
  double variance() const { return banked_ + spread(); }

 private:
  static constexpr int kFamilies = 64, kEvenFamilies = 4, kParts = 4;

  // `count` is a power of 2, and `together` is 1 or 2.
  void deal(int count, int together);
  double spread() const;

  std::vector<std::uint8_t> families_, spare_;
  std::array<double, kParts * kFamilies> gains_{};  // a family's is the sum of its parts
  int family_count_ = 0;
  double banked_ = 0;
  double rounding_ = 0;  // about what resampling has added to the variance of their shares
};

}  // namespace ipf
