// The likelihood of the data ahead as a function psi of the state, up to a factor, fitted to a
// pilot's points (Guarniero, Johansen and Lee 2017). Its logarithm is quadratic in the states, with
// counts on the scale of logarithms.
#pragma once

#include <vector>

#include "path/path.h"
#include "proposals/learned/regression.h"

namespace ipf {

// The states on the scale on which log psi is quadratic. Each thread needs its own.
class Features {
 public:
  explicit Features(const Model& model);

  const double* of(const double* states, int lanes);
  // For one state: the feature, and its slope.
  std::pair<double, double> at(int state, double value) const;

  // The mean of their variances in the blocks of points that were noted.
  Vector usual_variances() const { return variance_sums_ / std::max(spreads_, 1); }
  void note_spread(const double* states);
  void forget_spreads();

  const int count;
  LaneMatrix work;  // for a LookAhead

 private:
  const Model& model_;
  std::vector<Instruction> code_;
  LaneMatrix values_;
  Vector variance_sums_;
  int spreads_ = 0;
};

class LookAhead {
 public:
  LookAhead() = default;  // flat
  // The `smoothed` shares are the filtered ones times noisy, unbiased values of psi, and rest on
  // `ess` effective draws. A `guess` at -log psi, in the states, is corrected as far as they show
  // it to be wrong.
  LookAhead(Features& features, const double* states, const Lanes& log_filtered,
            const Lanes& smoothed, double ess, const CostToGo* guess);

  bool is_flat() const { return ahead_.centre.size() == 0; }
  void log_values(Features& features, const double* states, double* out, int lanes) const;
  // Adds a convex expansion of -log psi about `state`, for this power of psi.
  void expand(const Features& features, const Vector& state, double power, Quadratic& cost) const;

 private:
  // In the features. The second, which is expanded, has only large corrections, as the noise in
  // small ones would add up along the rows.
  CostToGo ahead_, chained_;
};

}  // namespace ipf
