// The cut through a partition into tiles, and the rank that owns each. It depends on nothing else.
#pragma once

#include <algorithm>
#include <cstddef>
#include <utility>
#include <vector>

#include "tessera/tree/partition.hpp"

namespace tessera::detail {

/// The tiles from `first` up to `last`.
struct TileRange {
  std::size_t first = 0;
  std::size_t last = 0;

  std::size_t size() const { return last - first; }
  bool meets(const TileRange& other) const {
    return std::max(first, other.first) < std::min(last, other.last);
  }
  bool contains(const TileRange& other) const { return first <= other.first && other.last <= last; }
};

/// A block on or above the cut.
struct LayoutNode {
  BlockCluster block;
  std::size_t number;  ///< Its place among all nodes, parents first.
  TileRange tiles;
  std::vector<LayoutNode> children;  ///< Row by row.

  bool is_tile() const { return children.empty(); }
  const LayoutNode& child(std::size_t i, std::size_t j) const {
    return children[i * part_count(block.col()) + j];
  }

  /// Calls `visit` for the tiles whose ancestors, like themselves, all are `wanted`.
  template <class Wanted, class Visit>
  void for_each_tile(const Wanted& wanted, const Visit& visit) const {
    if (!wanted(*this)) return;
    if (is_tile()) visit(*this);
    for (const LayoutNode& node : children) node.for_each_tile(wanted, visit);
  }
};

/// Tiles are numbered depth first, along a Z curve, and each rank takes one run of them. So its tiles share
/// rows and columns, and with them the operands that they need.
class Layout {
 public:
  Layout(const Partition& partition, int ranks)
      : partition_(partition), root_(cut(partition_.root(), strips_per_rank * Index{ranks})) {
    std::vector<double> before{0};
    for (const BlockCluster& tile : tiles_) before.push_back(before.back() + cost(tile));
    std::size_t tile = 0;
    for (int rank = 0; rank < ranks; ++rank) {
      // A tile goes to the rank in whose share its middle lies.
      while (tile < tiles_.size() && (before[tile] + before[tile + 1]) / 2 < before.back() * rank / ranks)
        ++tile;
      starts_.push_back(tile);
    }
    starts_.push_back(tiles_.size());
  }

  const Partition& partition() const { return partition_; }
  const LayoutNode& root() const { return root_; }
  std::size_t node_count() const { return node_count_; }
  const std::vector<BlockCluster>& tiles() const { return tiles_; }

  TileRange owned_by(int rank) const { return {starts_[to_size(rank)], starts_[to_size(rank) + 1]}; }
  int owner(std::size_t tile) const {
    return static_cast<int>(std::upper_bound(starts_.begin(), starts_.end(), tile) - starts_.begin()) - 1;
  }

  List<BlockCluster> blocks(const TileRange& range) const {
    List<BlockCluster> result;
    for (std::size_t tile = range.first; tile < range.last; ++tile) result.push_back(tiles_[tile]);
    return result;
  }

  /// The numbers that a block would store at a common rank. The work of a product goes with them too.
  static double cost(const BlockCluster& block) {
    double total = 0;
    block.for_each_node([&](const BlockCluster& node) {
      const double dense = area(node.row(), node.col());
      if (node.is_leaf())
        total +=
            node.is_far() ? std::min(dense, 12 * to_double(node.row().size() + node.col().size())) : dense;
    });
    return total;
  }

 private:
  /// Tiles this narrow balance the ranks to a few percent.
  static constexpr Index strips_per_rank = 12;

  LayoutNode cut(const BlockCluster& block, Index strips) {
    LayoutNode node{block, node_count_++, {tiles_.size(), 0}, {}};
    const bool narrow = block.row().size() * strips <= partition_.rows()->size() &&
                        block.col().size() * strips <= partition_.cols()->size();
    if (block.is_leaf() || narrow) {
      tiles_.push_back(block);
    } else {
      for (std::size_t i = 0; i < part_count(block.row()); ++i) {
        for (std::size_t j = 0; j < part_count(block.col()); ++j)
          node.children.push_back(cut(block.child(i, j), strips));
      }
    }
    node.tiles.last = tiles_.size();
    return node;
  }

  Partition partition_;
  std::vector<BlockCluster> tiles_;
  std::vector<std::size_t> starts_;
  std::size_t node_count_ = 0;
  LayoutNode root_;
};

}  // namespace tessera::detail
