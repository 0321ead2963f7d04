// Saves a distributed matrix as the one file that `tessera::save` would write.
//
// The file lists blocks depth first, as tiles are numbered, so each rank writes one run of it.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "tessera/io/save.hpp"
#include "tessera/mpi/hmatrix.hpp"

namespace tessera {
namespace detail {

template <class Scalar>
class ParallelSave {
 public:
  explicit ParallelSave(const DistributedData<Scalar>& a)
      : a_(a), tiles_(*a.tiles), lengths_(tiles_.layout().node_count()) {
    std::vector<std::uint64_t> own;
    for (std::size_t tile = tiles_.range().first; tile < tiles_.range().last; ++tile) {
      const BlockCluster& place = tiles_.layout().tiles()[tile];
      own.push_back(saved_length(*tiles_.own(tile).block.block, place.row(), place.col()));
    }
    Writer header(nullptr, {}, 0);
    write_header(header, Content::matrix, a.local);
    measure(tiles_.layout().root(), a.ranks().gather(own), header.finish().length);
  }

  void write(const std::filesystem::path& path, const Options& options) const {
    const Communicator& ranks = a_.ranks();
    const bool first = ranks.rank() == 0;
    std::optional<OutputFile> file;
    if (first) file.emplace(path);
    const std::string own_name = first ? std::filesystem::absolute(file->temporary()).string() : "";
    const std::vector<char> name = ranks.gather(std::vector<char>(own_name.begin(), own_name.end()));

    OutputStream stream(path, std::string(name.begin(), name.end()), "r+b");
    stream.seek(first ? 0 : start_);
    Writer out(&stream, options, tiles_.local_bytes());
    if (first) write_header(out, Content::matrix, a_.local);
    write_own(out, tiles_.layout().root(), a_.orientation);
    const Checksum own = out.finish();
    stream.close();

    Checksum content;
    for (const Checksum& run : ranks.gather(std::vector{own})) content.append(run);
    if (first) seal(*file, content);
  }

 private:
  /// Finds the length of each node, and where this rank's run starts. `node` starts at `offset`.
  std::uint64_t measure(const LayoutNode& node, const std::vector<std::uint64_t>& tile_lengths,
                        std::uint64_t offset) {
    std::uint64_t length = node.is_tile() ? tile_lengths[node.tiles.first] : split_prefix;
    for (const LayoutNode& child : node.children) length += measure(child, tile_lengths, offset + length);
    if (node.tiles.first == tiles_.range().first) start_ = offset;
    return lengths_[node.number] = length;
  }

  /// A node above the cut is written by the owner of its first tile.
  void write_own(Writer& out, const LayoutNode& node, Orientation orientation) const {
    if (!tiles_.range().meets(node.tiles)) return;
    if (node.is_tile()) {
      const BlockCluster place = orientation.transposed ? node.block.transpose() : node.block;
      return write_block(out, tiles_.own(node.tiles.first).block.as(orientation), &place.row(), &place.col());
    }
    if (node.tiles.first >= tiles_.range().first) write_split_prefix(out, orientation, lengths_[node.number]);
    for (const LayoutNode& child : node.children) write_own(out, child, {});
  }

  const DistributedData<Scalar>& a_;
  const Tiles<Scalar>& tiles_;
  std::vector<std::uint64_t> lengths_;
  std::uint64_t start_ = 0;
};

}  // namespace detail

namespace mpi {

/// All ranks write at once, into one file on a file system that they share. Any number of ranks can load it,
/// and so can `tessera::load`. If a rank fails, an earlier file of this name stays whole.
template <class Scalar>
void save(const HMatrix<Scalar>& matrix, const std::filesystem::path& path, const Options& options = {}) {
  const detail::DistributedData<Scalar>& data = detail::distributed(matrix);
  data.ranks().together([&] {
    data.ranks().require_same(
        detail::hash(data.local.root.summary().fingerprint, data.orientation.transposed), "matrix");
    detail::ParallelSave<Scalar>(data).write(path, options);
    return true;
  });
}

}  // namespace mpi
}  // namespace tessera
