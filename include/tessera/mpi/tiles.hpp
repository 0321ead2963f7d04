// One rank's tiles of a matrix, and what it knows of the others.
#pragma once

#include <algorithm>
#include <map>
#include <memory>
#include <utility>
#include <vector>

#include "tessera/mpi/communicator.hpp"
#include "tessera/mpi/layout.hpp"
#include "tessera/mpi/packing.hpp"

namespace tessera::detail {

template <class Scalar>
struct Tile {
  Bytes bytes;
  std::size_t size = 0;
  BlockRef<Scalar> block;  ///< Lies in `bytes`. Only its leaves may be turned or conjugated.

  static Tile packed(const BlockRef<Scalar>& given, const BlockCluster& place) {
    const BlockView<Scalar> view(given, place.row(), place.col());
    Tile tile{nullptr, Packing<Scalar>::size(view), {}};
    tile.bytes = Heap::alone(tile.size);
    Packing<Scalar>::pack(view, tile.bytes);
    tile.block = Packing<Scalar>::unpack(tile.bytes, place);
    return tile;
  }
};

template <class Scalar>
class Tiles {
 public:
  /// Blocks by the numbers of their tiles.
  using Blocks = std::map<std::size_t, BlockRef<Scalar>>;

  /// All ranks call this, each with the tiles that `layout` gives it.
  Tiles(std::shared_ptr<const Communicator> ranks, std::shared_ptr<const Layout> layout,
        std::vector<Tile<Scalar>> own)
      : ranks_(std::move(ranks)),
        layout_(std::move(layout)),
        range_(layout_->owned_by(ranks_->rank())),
        own_(std::move(own)),
        summaries_(layout_->node_count()) {
    std::vector<Outline> outlines;
    outlines.reserve(own_.size());
    for (const Tile<Scalar>& tile : own_) outlines.push_back({tile.block.summary(), tile.size});
    outlines = ranks_->gather(outlines);
    for (const Outline& outline : outlines) sizes_.push_back(outline.size);
    summarise(layout_->root(), outlines);
  }

  const std::shared_ptr<const Communicator>& ranks() const { return ranks_; }
  const Layout& layout() const { return *layout_; }
  const TileRange& range() const { return range_; }
  const Tile<Scalar>& own(std::size_t tile) const { return own_[tile - range_.first]; }
  /// The packed size of each tile of every rank.
  const std::vector<std::size_t>& sizes() const { return sizes_; }

  std::size_t local_bytes() const {
    std::size_t total =
        layout_->partition().bytes() + layout_->node_count() * (sizeof(LayoutNode) + sizeof(Summary));
    for (const Tile<Scalar>& tile : own_) total += tile.block.summary().bytes;
    return total;
  }

  /// The block on `node`, from this rank's tiles and those `fetched`. The rest reads as zero but keeps its
  /// summary, so that budgets and seeds are those of the whole matrix.
  BlockRef<Scalar> at_hand(const LayoutNode& node, const Blocks& fetched = {}) const {
    const auto next = fetched.lower_bound(node.tiles.first);
    const bool is_fetched = next != fetched.end() && next->first < node.tiles.last;
    if (!is_fetched && !range_.meets(node.tiles)) return absent(node);
    if (node.is_tile()) return is_fetched ? next->second : own(node.tiles.first).block;
    return from_children<Scalar>(node.block.row(), node.block.col(), [&](std::size_t i, std::size_t j) {
      return at_hand(node.child(i, j), fetched);
    });
  }

 private:
  struct Outline {
    Summary summary;
    std::size_t size;
  };

  BlockRef<Scalar> absent(const LayoutNode& node) const {
    return {std::make_shared<const Block<Scalar>>(Block<Scalar>{BlockKind::low_rank,
                                                                node.block.row().size(),
                                                                node.block.col().size(),
                                                                0,
                                                                Storage<Scalar>(),
                                                                {},
                                                                {},
                                                                summaries_[node.number]})};
  }

  BlockRef<Scalar> summarise(const LayoutNode& node, const std::vector<Outline>& outlines) {
    const auto child = [&](std::size_t i, std::size_t j) { return summarise(node.child(i, j), outlines); };
    summaries_[node.number] =
        node.is_tile() ? outlines[node.tiles.first].summary
                       : from_children<Scalar>(node.block.row(), node.block.col(), child).summary();
    return absent(node);
  }

  std::shared_ptr<const Communicator> ranks_;
  std::shared_ptr<const Layout> layout_;
  TileRange range_;
  std::vector<Tile<Scalar>> own_;
  std::vector<std::size_t> sizes_;
  std::vector<Summary> summaries_;  ///< Of all nodes.
};

}  // namespace tessera::detail
