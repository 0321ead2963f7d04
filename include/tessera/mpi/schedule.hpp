// Divides a rank's tiles of a result into steps, each of which needs a bounded part of the operands.
#pragma once

#include <algorithm>
#include <numeric>
#include <set>
#include <utility>
#include <vector>

#include "tessera/mpi/layout.hpp"

namespace tessera::detail {

/// An operand's tiles, wherever they are.
struct Stock {
  const Layout* layout;
  const std::vector<std::size_t>* sizes;
};

/// One place where a stock enters an expression. A left factor gives a tile of the result all that lies on
/// its rows, a right factor all on its columns, and a plain summand what lies on both.
struct Use {
  std::size_t stock;
  bool transposed;
  bool on_rows;
  bool on_cols;
};

/// A stock and a tile of it.
using TileName = std::pair<std::size_t, std::size_t>;

struct Step {
  TileRange tiles;           ///< Of the result.
  std::set<TileName> needs;  ///< From other ranks.
  std::size_t bytes = 0;     ///< Of those.
};

/// The tiles of other ranks that a block of the result needs.
inline std::set<TileName> needs_of(const BlockCluster& target, const std::vector<Stock>& stocks,
                                   const std::vector<Use>& uses, int rank) {
  const auto overlap = [](const Cluster& a, const Cluster& b) {
    return a.offset() < b.offset() + b.size() && b.offset() < a.offset() + a.size();
  };
  std::set<TileName> needs;
  for (const Use& use : uses) {
    const Layout& layout = *stocks[use.stock].layout;
    const auto is_needed = [&](const LayoutNode& node) {
      const BlockCluster block = use.transposed ? node.block.transpose() : node.block;
      return !layout.owned_by(rank).contains(node.tiles) &&
             (!use.on_rows || overlap(block.row(), target.row())) &&
             (!use.on_cols || overlap(block.col(), target.col()));
    };
    layout.root().for_each_tile(is_needed, [&](const LayoutNode& tile) {
      needs.insert({use.stock, tile.tiles.first});
    });
  }
  return needs;
}

/// The bytes that a step may need. Two steps are held at a time, and take no more than a rank's own share of
/// the operands, or a third of the larger one.
inline std::size_t step_budget(const std::vector<Stock>& stocks, const std::vector<Use>& uses, int ranks) {
  std::size_t total = 0;
  std::size_t largest = 0;
  for (const Use& use : uses) {
    const std::vector<std::size_t>& sizes = *stocks[use.stock].sizes;
    const std::size_t bytes = std::accumulate(sizes.begin(), sizes.end(), std::size_t{0});
    total += bytes;
    largest = std::max(largest, bytes);
  }
  return std::min(largest / 6, total / 2 / to_size(ranks));
}

/// A step takes tiles while their needs fit in `budget`. One tile alone may need more. Most of that is
/// far blocks that its neighbours need too, so they may join it for a quarter more.
inline std::vector<Step> schedule(const Layout& result, const std::vector<Stock>& stocks,
                                  const std::vector<Use>& uses, int rank, std::size_t budget) {
  std::vector<Step> steps;
  const TileRange own = result.owned_by(rank);
  for (std::size_t tile = own.first; tile < own.last; ++tile) {
    const std::set<TileName> needs = needs_of(result.tiles()[tile], stocks, uses, rank);
    std::size_t all = 0;
    std::size_t extra = 0;
    for (const TileName& name : needs) {
      const std::size_t size = (*stocks[name.first].sizes)[name.second];
      all += size;
      if (steps.empty() || steps.back().needs.count(name) == 0) extra += size;
    }
    if (steps.empty() || (extra > 0 && steps.back().bytes + extra > std::max(budget, all + all / 4))) {
      steps.push_back({{tile, tile + 1}, needs, all});
    } else {
      steps.back().tiles.last = tile + 1;
      steps.back().needs.insert(needs.begin(), needs.end());
      steps.back().bytes += extra;
    }
  }
  return steps;
}

}  // namespace tessera::detail
