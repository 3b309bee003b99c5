// Sorts the particles, so that neighbours are alike.
#pragma once

#include <vector>

#include "smc/cloud.h"

namespace ipf {

// Sorts `count` keys into `bin_count` bins of one width, and no further. `order` gets their
// indices. `bins` is working space for `count` numbers, and `starts` for one more than there are
// bins.
void sort_roughly(const double* keys, int count, int bin_count, int* bins, int* starts, int* order);

class Ordering {
 public:
  // The particles by their states' rising product with `direction`.
  const std::vector<int>& along(const Cloud& cloud, const double* direction);

 private:
  LaneMatrix keys_;
  std::vector<int> bins_, starts_, order_;
};

}  // namespace ipf
