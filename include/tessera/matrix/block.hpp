// The immutable nodes that an H-matrix is made of.
#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "tessera/compress/compress.hpp"

namespace tessera::detail {

/// One of the four ways to read stored data.
struct Orientation {
  bool transposed = false;
  bool conjugated = false;

  Orientation then(Orientation next) const {
    return {transposed != next.transposed, conjugated != next.conjugated};
  }

  template <class T>
  View<T> of(View<T> x) const {
    return (transposed ? x.transpose() : x).conjugate(conjugated);
  }
};

inline constexpr Orientation as_transpose{true, false};
inline constexpr Orientation as_adjoint{true, true};

/// What is known about a block without reading its entries. `norm`, `error` and `rounding` are absolute
/// Frobenius norms, so those of children add up in squares. In a triangular factor, `error` is that of the
/// residual A - L U on the block.
struct Summary {
  double norm = 0;
  double gain = 0;       ///< A bound on the spectral norm, for |a b|_F <= gain(a) |b|_F.
  double error = 0;      ///< The estimated error of approximation.
  double rounding = 0;   ///< The estimated error of rounding.
  bool measured = true;  ///< False where `error` is not known.
  Index max_rank = 0;
  std::size_t bytes = 0;
  std::uint64_t fingerprint = 0;
};

template <class Scalar>
struct Block;

/// Shared ownership of a block, read in some orientation.
template <class Scalar>
struct BlockRef {
  Shared<const Block<Scalar>> block;
  Orientation orientation = {};

  const Summary& summary() const { return block->summary; }
  BlockRef as(Orientation next) const { return {block, orientation.then(next)}; }
};

/// How a block is stored, which need not follow the partition. A far block may be dense, where factors would
/// be no smaller, or split, where the kernel is rough. A block of zeros has rank 0, be it near, far or inner.
enum class BlockKind { dense, low_rank, split };

template <class Scalar>
struct Block {
  BlockKind kind = BlockKind::low_rank;
  Index rows = 0;
  Index cols = 0;
  Index rank = 0;
  Storage<Scalar> data;
  List<BlockRef<Scalar>> children;  ///< Row by row.
  Summary summary;

  /// How many numbers a leaf stores.
  Index count() const { return kind == BlockKind::dense ? rows * cols : (rows + cols) * rank; }

  View<Scalar> entries() const { return View<Scalar>::by_columns(data.data(), rows, cols); }
  // A low-rank block is left() * right(). In both, the rank index runs fastest. The right one lies first in
  // memory, since a product reads it first.
  // right() is rank x cols: the adjoint of `LowRank::right`.
  View<Scalar> left() const { return View<Scalar>::by_rows(data.data() + rank * cols, rows, rank); }
  View<Scalar> right() const { return View<Scalar>::by_columns(data.data(), rank, cols); }
};

/// The errors of a leaf, which its maker knows.
struct LeafErrors {
  double approximation = 0;
  double rounding = 0;
  bool measured = true;
};

template <class Scalar>
[[gnu::noinline]] BlockRef<Scalar> seal_leaf(Block<Scalar> leaf, double norm, double gain,
                                             LeafErrors errors) {
  for (const double size : {norm, errors.approximation, errors.rounding}) require_no_overflow(size);
  const double first = leaf.data.data() == nullptr ? 0 : static_cast<double>(std::real(*leaf.data.data()));
  leaf.summary = {norm,
                  gain,
                  errors.approximation,
                  errors.rounding,
                  errors.measured,
                  leaf.rank,
                  sizeof leaf + leaf.data.bytes(),
                  hash(bits_of(norm), bits_of(first), leaf.rank)};
  return {std::make_shared<const Block<Scalar>>(std::move(leaf))};
}

/// A low-rank leaf whose factors are yet to be written.
template <class Scalar>
Block<Scalar> blank_low_rank(Index rows, Index cols, Index rank) {
  return {BlockKind::low_rank, rows, cols, rank, Storage<Scalar>((rows + cols) * rank), {}, {}};
}

/// left * right, whose norm is `norm`.
template <class Scalar>
[[gnu::noinline]] BlockRef<Scalar> low_rank_block(View<const Scalar> left, Input<Scalar> right, double norm,
                                                  LeafErrors errors = {}) {
  Block<Scalar> leaf = blank_low_rank<Scalar>(left.rows, right.cols, left.cols);
  copy(leaf.left(), left);
  copy(leaf.right(), right);
  return seal_leaf(std::move(leaf), norm, norm, errors);
}

template <class Scalar>
[[gnu::noinline]] BlockRef<Scalar> zero_block(Index rows, Index cols, LeafErrors errors = {}) {
  return low_rank_block<Scalar>({nullptr, rows, 0}, {nullptr, 0, cols}, 0, errors);
}

/// sqrt(|x|_1 |x|_inf), which bounds the spectral norm, and well where x is near diagonal.
template <class Derived>
double gain_bound(const Eigen::MatrixBase<Derived>& x) {
  using Sums = Eigen::VectorX<typename Derived::RealScalar>;
  Sums row_sums = Sums::Zero(x.rows());
  double col_sum = 0;
  for (Index j = 0; j < x.cols(); ++j) {
    const auto column = x.col(j);
    const auto sizes = sizes_of(column);
    row_sums += sizes;
    col_sum = std::max(col_sum, static_cast<double>(sizes.sum()));
  }
  return std::sqrt(col_sum) * std::sqrt(static_cast<double>(row_sums.maxCoeff()));
}

/// Entries that are all zero, or all rounding noise, are not stored.
template <class Scalar>
[[gnu::noinline]] BlockRef<Scalar> dense_block(const Matrix<Scalar>& entries, LeafErrors errors = {}) {
  const double size = norm(view(entries));
  if (is_finite(size) && size <= floor_factor * errors.rounding) {
    return zero_block<Scalar>(entries.rows(), entries.cols(),
                              {errors.approximation + size, errors.rounding, errors.measured});
  }
  Block<Scalar> leaf{
      BlockKind::dense, entries.rows(), entries.cols(), 0, Storage<Scalar>(entries.size()), {}, {}};
  std::copy_n(entries.data(), entries.size(), leaf.data.data());
  return seal_leaf(std::move(leaf), size, std::min(size, gain_bound(entries)), errors);
}

/// A leaf, in whichever form is smaller.
template <class Scalar>
BlockRef<Scalar> leaf_block(const Compressed<Scalar>& block, double rounding) {
  const LowRank<Scalar>& factors = block.factors;
  const LeafErrors errors{factors.error, rounding, block.measured};
  if (block.dense.size() > 0) return dense_block(block.dense, errors);
  const View<const Scalar> left = view(factors.left);
  const View<const Scalar> right = view(factors.right).adjoint();
  if (to_double(factors.rank()) < break_even_rank(left.rows, right.cols)) {
    return low_rank_block(left, right, factors.norm, errors);
  }
  return dense_block(product(left, right), errors);
}

/// Whether child k shares its storage with its mirror image across the diagonal, which comes before it.
template <class Scalar>
bool repeats_mirror(const List<BlockRef<Scalar>>& children, std::size_t k, std::size_t across) {
  const std::size_t mirror = k % across * across + k / across;
  return mirror < k && children[mirror].block == children[k].block;
}

/// The block with these children, given row by row with `across` in each row.
template <class Scalar>
[[gnu::noinline]] BlockRef<Scalar> split_block(Index rows, Index cols, List<BlockRef<Scalar>> children,
                                               std::size_t across) {
  Summary total;
  total.bytes = sizeof(Block<Scalar>) + children.size() * sizeof(BlockRef<Scalar>);
  Matrix<double> gains(to_index(across), to_index(children.size() / across));
  for (std::size_t k = 0; k < children.size(); ++k) {
    const Summary& child = children[k].summary();
    total.norm = std::hypot(total.norm, child.norm);
    total.error = std::hypot(total.error, child.error);
    total.rounding = std::hypot(total.rounding, child.rounding);
    total.measured = total.measured && child.measured;
    total.max_rank = std::max(total.max_rank, child.max_rank);
    total.fingerprint = hash(total.fingerprint, child.fingerprint);
    total.gain = std::hypot(total.gain, child.gain);
    gains(to_index(k)) = child.gain;
    if (!repeats_mirror(children, k, across)) total.bytes += child.bytes;
  }
  require_no_overflow(total.norm);
  total.gain = std::min({total.norm, total.gain, gain_bound(gains)});
  return {std::make_shared<const Block<Scalar>>(
      Block<Scalar>{BlockKind::split, rows, cols, 0, Storage<Scalar>(), std::move(children), total})};
}

}  // namespace tessera::detail
