// Stable sorting by a number. It sorts indices, so that it is compiled once and not for each type.
#pragma once

#include <utility>
#include <vector>

namespace ipf {

// The indices of `keys` from the greatest down, with ties in their order and NaN last.
std::vector<int> falling_order(const std::vector<double>& keys);

template <class Item, class Key>
void sort_falling(std::vector<Item>& items, const Key& key_of) {
  if (items.size() < 2) return;
  std::vector<double> keys(items.size());
  for (std::size_t k = 0; k < items.size(); ++k) keys[k] = key_of(items[k]);
  std::vector<Item> sorted;
  sorted.reserve(items.size());
  for (const int k : falling_order(keys)) sorted.push_back(std::move(items[k]));
  items.swap(sorted);
}

}  // namespace ipf
