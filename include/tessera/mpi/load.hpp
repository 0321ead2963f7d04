// Loads a saved matrix onto any number of ranks. Each checks a share of the file, and reads its own tiles.
#pragma once

#include <filesystem>
#include <memory>
#include <utility>
#include <vector>

#include "tessera/io/save.hpp"
#include "tessera/matrix/leaf_copy.hpp"
#include "tessera/mpi/hmatrix.hpp"

namespace tessera {
namespace detail {

template <class Scalar>
class TileReader {
 public:
  TileReader(Reader& in, const TileRange& own) : in_(in), own_(own) {}

  /// Reads this rank's tiles of the block that comes next, and goes on to its end.
  std::vector<Tile<Scalar>> read(const LayoutNode& root) {
    const Entry entry = skip_block(root.block.row().size(), root.block.col().size());
    const std::uint64_t end = in_.position();
    in_.require(entry.code != shared_block, "a shared block has no counterpart");
    read_below(root, entry, {});
    in_.seek(end);
    return std::move(tiles_);
  }

 private:
  /// A block in the file.
  struct Entry {
    std::uint64_t offset;
    Orientation orientation;
    unsigned code;
  };

  Entry skip_block(Index rows, Index cols) {
    const Entry entry{in_.position(), read_orientation(in_), read_block_code(in_)};
    if (entry.code == shared_block) return entry;
    if (entry.code == static_cast<unsigned>(BlockKind::split)) {
      in_.seek(read_split_end(in_));
    } else {
      if (entry.orientation.transposed) std::swap(rows, cols);
      List<ColumnFormat> formats;
      const std::uint64_t bytes = array_bytes(read_leaf_prefix<Scalar>(in_, entry.code, rows, cols, formats));
      in_.seek(in_.position() + bytes);
    }
    return entry;
  }

  /// The block on `node` is `entry`, read as `outer`.
  void read_below(const LayoutNode& node, const Entry& entry, Orientation outer) {
    if (!own_.meets(node.tiles)) return;
    if (node.is_tile() || entry.code != static_cast<unsigned>(BlockKind::split)) {
      const BlockCluster place = outer.transposed ? node.block.transpose() : node.block;
      in_.seek(entry.offset);
      const BlockRef<Scalar> block = read_block<Scalar>(in_, &place.row(), &place.col()).as(outer);
      if (node.is_tile()) return tiles_.push_back(Tile<Scalar>::packed(block, node.block));
      return divide(node, {block, node.block.row(), node.block.col()});
    }
    const Orientation stored = entry.orientation.then(outer);
    const BlockCluster place = stored.transposed ? node.block.transpose() : node.block;
    const std::vector<Entry> children = list_children(entry, place.row(), place.col());
    const std::size_t across = part_count(place.col());
    for (std::size_t k = 0; k < node.children.size(); ++k) {
      std::size_t i = k / part_count(node.block.col());
      std::size_t j = k % part_count(node.block.col());
      if (stored.transposed) std::swap(i, j);
      const Entry& child = children[i * across + j];
      if (child.code != shared_block) {
        read_below(node.children[k], child, stored);
        continue;
      }
      in_.require(i > j && have_same_shape(place.row(), place.col()), "a shared block has no counterpart");
      const Entry& mirror = children[j * across + i];
      in_.require(
          mirror.code != shared_block && mirror.orientation.transposed != child.orientation.transposed,
          "a shared block has no counterpart");
      read_below(node.children[k], mirror, mirror.orientation.then(child.orientation).then(stored));
    }
  }

  std::vector<Entry> list_children(const Entry& entry, const Cluster& row, const Cluster& col) {
    in_.seek(entry.offset + block_prefix);
    const std::uint64_t end = read_split_end(in_);
    std::vector<Entry> children;
    for (std::size_t i = 0; i < part_count(row); ++i) {
      for (std::size_t j = 0; j < part_count(col); ++j)
        children.push_back(skip_block(part(row, i).size(), part(col, j).size()));
    }
    in_.require(in_.position() == end, "a block and its length disagree");
    return children;
  }

  /// A leaf may cover several tiles, as the zero half of a triangular factor does.
  void divide(const LayoutNode& node, const BlockView<Scalar>& leaf) {
    if (!own_.meets(node.tiles)) return;
    const std::size_t across = part_count(node.block.col());
    for (std::size_t k = 0; k < node.children.size(); ++k)
      divide(node.children[k], leaf.child(k / across, k % across));
    if (node.is_tile()) tiles_.push_back(Tile<Scalar>::packed(copy_of_leaf(leaf), node.block));
  }

  Reader& in_;
  TileRange own_;
  std::vector<Tile<Scalar>> tiles_;
};

template <class Scalar>
DistributedData<Scalar> load_tiles(const std::shared_ptr<const Communicator>& ranks,
                                   const std::filesystem::path& path, const Options& options) {
  Reader in(path, options, 1.0 / ranks->size());
  require_magic(in);
  ranks->require_same(in.size(), "file");
  Checksum content;
  for (const Checksum& run :
       ranks->gather(std::vector{in.sum_up(to_size(ranks->rank()), to_size(ranks->size()))}))
    content.append(run);
  in.verify(content);
  const MatrixData<Scalar> header = read_header<Scalar>(in, Content::matrix);
  const auto layout = std::make_shared<const Layout>(header.partition, ranks->size());
  std::vector<Tile<Scalar>> tiles =
      TileReader<Scalar>(in, layout->owned_by(ranks->rank())).read(layout->root());
  in.finish();
  auto result =
      DistributedData<Scalar>::of(ranks, layout, std::move(tiles), header.accuracy, header.symmetry);
  result.local.report = header.report;
  return result;
}

}  // namespace detail

namespace mpi {

/// The matrix that `mpi::save` or `tessera::save` wrote, spread over the ranks of `communicator`.
template <class Scalar>
HMatrix<Scalar> load(MPI_Comm communicator, const std::filesystem::path& path, const Options& options = {}) {
  const auto ranks = std::make_shared<const detail::Communicator>(communicator);
  return ranks->together([&] {
    return detail::Access::make<HMatrix<Scalar>>(detail::load_tiles<Scalar>(ranks, path, options));
  });
}

}  // namespace mpi
}  // namespace tessera
