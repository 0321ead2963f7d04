// Indices in the order of their weights.
#pragma once

#include <algorithm>

#include "tessera/core/list.hpp"
#include "tessera/core/types.hpp"

namespace tessera::detail {

struct Keyed {
  double key;
  Index index;
};

/// By rising key, and among equal keys by rising index.
[[gnu::noinline]] inline void sort_by_key(List<Keyed>& entries) {
  std::sort(entries.begin(), entries.end(), [](const Keyed& a, const Keyed& b) {
    return a.key != b.key ? a.key < b.key : a.index < b.index;
  });
}

/// The positions of `count` weights, from the heaviest to the lightest.
[[gnu::noinline]] inline Eigen::VectorX<Index> falling_order(const double* weights, Index count) {
  List<Keyed> entries(to_size(count));
  for (Index i = 0; i < count; ++i) entries[to_size(i)] = {-weights[i], i};
  sort_by_key(entries);
  Eigen::VectorX<Index> order(count);
  for (Index i = 0; i < count; ++i) order[i] = entries[to_size(i)].index;
  return order;
}

}  // namespace tessera::detail
