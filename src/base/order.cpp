#include "base/order.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace ipf {

std::vector<int> falling_order(const std::vector<double>& keys) {
  std::vector<int> order(keys.size());
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](const int a, const int b) {
    return !std::isnan(keys[a]) && !(keys[a] <= keys[b]);
  });
  return order;
}

}  // namespace ipf
