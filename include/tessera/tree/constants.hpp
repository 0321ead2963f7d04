// The two constants of a partition that bound the ranks and the cost of its arithmetic.
#pragma once

#include <algorithm>
#include <map>
#include <utility>

#include "tessera/tree/partition.hpp"

namespace tessera::detail {

inline Index sparsity_constant(const Partition& partition) {
  std::map<const Cluster*, Index> as_row;
  std::map<const Cluster*, Index> as_col;
  Index largest = 0;
  partition.root().for_each_node([&](const BlockCluster& block) {
    largest = std::max({largest, ++as_row[&block.row()], ++as_col[&block.col()]});
  });
  return largest;
}

/// The pairs of nodes (t, r) and (r, s) that meet in one block (t, s) of the partition's square.
using Meetings = List<std::pair<BlockCluster, BlockCluster>>;

inline Meetings meetings_in_child(const Meetings& meetings, std::size_t i, std::size_t j) {
  Meetings result;
  for (const auto& [left, right] : meetings) {
    if (left.is_leaf() || right.is_leaf()) continue;
    for (std::size_t k = 0; k < part_count(left.col()); ++k)
      result.push_back({left.child(i, k), right.child(k, j)});
  }
  return result;
}

/// The number of blocks, from this one downward, in which nodes meet.
inline Index count_meeting_places(const Meetings& meetings) {
  if (meetings.empty()) return 0;
  Index count = 1;
  for (std::size_t i = 0; i < part_count(meetings[0].first.row()); ++i) {
    for (std::size_t j = 0; j < part_count(meetings[0].second.col()); ++j) {
      count += count_meeting_places(meetings_in_child(meetings, i, j));
    }
  }
  return count;
}

inline Index idempotency_constant(const BlockCluster& block, const Meetings& meetings) {
  if (block.is_leaf()) return count_meeting_places(meetings);
  Index largest = 0;
  for (std::size_t i = 0; i < part_count(block.row()); ++i) {
    for (std::size_t j = 0; j < part_count(block.col()); ++j) {
      largest = std::max(largest, idempotency_constant(block.child(i, j), meetings_in_child(meetings, i, j)));
    }
  }
  return largest;
}

}  // namespace tessera::detail
