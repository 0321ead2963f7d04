// Blocks that need no approximation: diagonals, and products with them.
#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "tessera/matrix/block_view.hpp"

namespace tessera::detail {

/// The block on `row` x `col` whose child (i, j) is `make(i, j)`.
template <class Scalar>
[[gnu::noinline]] BlockRef<Scalar> join_children(
    const Cluster& row, const Cluster& col, FunctionRef<BlockRef<Scalar>(std::size_t, std::size_t)> make) {
  List<BlockRef<Scalar>> children(part_count(row) * part_count(col));
  for (std::size_t k = 0; k < children.size(); ++k)
    children[k] = make(k / part_count(col), k % part_count(col));
  return split_block(row.size(), col.size(), std::move(children), part_count(col));
}

/// The diagonal matrix of `values` on `cluster`. The values are in the user's numbering.
template <class Scalar>
BlockRef<Scalar> diagonal_block(const Cluster& cluster, const Eigen::VectorX<Scalar>& values) {
  if (cluster.is_leaf()) {
    Matrix<Scalar> entries = zeros<Scalar>(cluster.size(), cluster.size());
    for (Index i = 0; i < cluster.size(); ++i) entries(i, i) = values[cluster.indices()[i]];
    return dense_block(entries);
  }
  return join_children<Scalar>(cluster, cluster, [&](std::size_t i, std::size_t j) {
    return i == j ? diagonal_block(part(cluster, i), values)
                  : zero_block<Scalar>(part(cluster, i).size(), part(cluster, j).size());
  });
}

/// The block left * right^H, for factors of any make. Where their columns cancel, the norm on record stays
/// near that of the terms, since rounding errors do.
template <class Scalar>
BlockRef<Scalar> outer_product_block(Matrix<Scalar> left, Matrix<Scalar> right) {
  double terms = 0;
  for (Index k = 0; k < left.cols(); ++k) {
    // With all the weight on one side, no column is lost beside another that only looks larger.
    const double length = norm(view(left).col(k));
    terms = std::hypot(terms, length * norm(view(right).col(k)));
    const double factor = normaliser<Scalar>(length);
    scale(view(left).col(k), from_real<Scalar>(factor));
    scale(view(right).col(k), from_real<Scalar>(length > 0 ? 1 / factor : 0));
  }
  return low_rank_block<Scalar>(view(left), view(right).adjoint(),
                                std::max(product_norm<Scalar>(view(left), view(right)), terms / 2));
}

/// diag(values) * a.
template <class Scalar>
BlockRef<Scalar> scale_rows(const Eigen::VectorX<Scalar>& values, const BlockView<Scalar>& a) {
  if (a.is_split()) {
    return join_children<Scalar>(
        a.row(), a.col(), [&](std::size_t i, std::size_t j) { return scale_rows(values, a.child(i, j)); });
  }
  Matrix<Scalar> scaled = to_matrix(a.is_dense() ? a.entries() : a.left());
  const Indices rows = a.row().indices();
  for_each_entry(view(scaled), [&](Index i, Index j) { scaled(i, j) *= values[rows[i]]; });
  if (a.is_dense()) return dense_block(scaled);
  return outer_product_block<Scalar>(std::move(scaled), to_matrix(a.right().adjoint()));
}

/// a * d, where only the diagonal leaves of d are not zero.
template <class Scalar>
BlockRef<Scalar> times_block_diagonal(const BlockView<Scalar>& a, const BlockView<Scalar>& d) {
  if (a.is_split()) {
    return join_children<Scalar>(a.row(), a.col(), [&](std::size_t i, std::size_t j) {
      return times_block_diagonal(a.child(i, j), d.child(j, j));
    });
  }
  Scratch scratch;
  const View<Scalar> given = to_panel((a.is_dense() ? a.entries() : a.right()).transpose(), scratch);
  const View<Scalar> image = scratch.panel<Scalar>(given.rows, given.cols);
  assign_applied(image, Scalar(1), d.transpose(), given);
  const LeafErrors errors{a.error(), 0, a.summary().measured};
  if (a.is_dense()) return dense_block(to_matrix(image.transpose()), errors);
  return low_rank_block(a.left(), image.transpose(), product_norm(a.left(), image.conjugate()), errors);
}

}  // namespace tessera::detail
