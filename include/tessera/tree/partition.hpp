// The division of a matrix into near and far blocks, which can be walked transposed.
#pragma once

#include <memory>
#include <utility>

#include "tessera/core/function_ref.hpp"
#include "tessera/tree/cluster_tree.hpp"

namespace tessera::detail {

struct BlockNode {
  const Cluster* row = nullptr;
  const Cluster* col = nullptr;
  bool is_far = false;
  List<BlockNode> children;  ///< The parts of `row` times the parts of `col`, row by row.
};

/// A node of a partition.
class BlockCluster {
 public:
  BlockCluster(const BlockNode& node, bool transposed) : node_(&node), transposed_(transposed) {}

  const Cluster& row() const { return transposed_ ? *node_->col : *node_->row; }
  const Cluster& col() const { return transposed_ ? *node_->row : *node_->col; }
  bool is_leaf() const { return node_->children.empty(); }
  bool is_far() const { return node_->is_far; }
  bool is_near() const { return is_leaf() && !is_far(); }
  bool is_diagonal() const { return is_same_cluster(row(), col()); }

  BlockCluster child(std::size_t i, std::size_t j) const {
    if (transposed_) std::swap(i, j);
    return {node_->children[i * part_count(*node_->col) + j], transposed_};
  }
  BlockCluster transpose() const { return {*node_, !transposed_}; }

  /// Calls `visit` for this node and all below it, parents first.
  [[gnu::noinline]] void for_each_node(FunctionRef<void(const BlockCluster&)> visit) const {
    visit(*this);
    for (const BlockNode& node : node_->children) BlockCluster(node, transposed_).for_each_node(visit);
  }

 private:
  const BlockNode* node_;
  bool transposed_;
};

/// An immutable block-cluster tree that keeps its cluster trees alive. Copies share it.
/// `BlockClusterTree` is the user's handle on it. Far leaves are the paper's farfield, and near leaves its
/// nearfield. Splitting goes on while either cluster has children.
class Partition {
 public:
  using Admissibility = FunctionRef<bool(const Cluster&, const Cluster&)>;

  [[gnu::noinline]] Partition(TreePointer rows, TreePointer cols, const Admissibility& admissible)
      : rows_(std::move(rows)), cols_(std::move(cols)) {
    root_ = std::make_shared<const BlockNode>(grow(rows_->root(), cols_->root(), admissible));
  }

  [[gnu::noinline]] Partition(const Partition&) noexcept = default;
  [[gnu::noinline]] Partition& operator=(const Partition&) noexcept = default;
  [[gnu::noinline]] ~Partition() = default;

  const TreePointer& rows() const { return rows_; }
  const TreePointer& cols() const { return cols_; }
  BlockCluster root() const { return {*root_, transposed_}; }
  std::size_t bytes() const {
    return nodes_ * sizeof(BlockNode) + rows_->bytes() + (rows_ == cols_ ? 0 : cols_->bytes());
  }

  [[gnu::noinline]] Partition transpose() const {
    Partition result = *this;
    std::swap(result.rows_, result.cols_);
    result.transposed_ = !transposed_;
    return result;
  }

 private:
  [[gnu::noinline]] BlockNode grow(const Cluster& row, const Cluster& col, const Admissibility& admissible) {
    ++nodes_;
    // A diagonal block is never far: factorisations and symmetric storage rely on that.
    BlockNode node{
        &row, &col, area(row, col) == 0 || (admissible(row, col) && !is_same_cluster(row, col)), {}};
    if (node.is_far || (row.is_leaf() && col.is_leaf())) return node;
    const std::size_t across = part_count(col);
    node.children = List<BlockNode>(part_count(row) * across);
    for (std::size_t k = 0; k < node.children.size(); ++k)
      node.children[k] = grow(part(row, k / across), part(col, k % across), admissible);
    return node;
  }

  TreePointer rows_;
  TreePointer cols_;
  Shared<const BlockNode> root_;
  std::size_t nodes_ = 0;
  bool transposed_ = false;
};

}  // namespace tessera::detail
