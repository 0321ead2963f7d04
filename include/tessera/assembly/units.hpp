// Keeps the digits of rows and columns that are in smaller units than others of their block.
//
// A tolerance that refers to a block's norm says nothing about lines that add little to it. So such lines are
// lifted: multiplied up to the size of the others while the block is approximated, and divided again
// afterwards.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "tessera/assembly/far_part.hpp"
#include "tessera/assembly/levels.hpp"
#include "tessera/matrix/apply.hpp"

namespace tessera::detail {

/// The factors for the lines of one block. None is below 1, so an error of the lifted block bounds that of
/// the block.
class Lifts {
 public:
  /// For a block of which `a` is an approximation. A line is lifted as far as it is both small in `a` and
  /// faint in the near field: one that is only small has decayed with distance. There are none without
  /// `levels`.
  template <class Scalar>
  [[gnu::noinline]] Lifts(const BlockView<Scalar>& a, const MatrixLevels* levels)
      : rows_(a.row()), cols_(a.col()) {
    if (levels == nullptr || a.is_zero() || !a.is_low_rank()) return;
    lift_rows(a, levels->rows, rows_);
    lift_rows(a.transpose(), levels->cols, cols_);
  }

  /// Whether any line gains enough to be lifted.
  bool exist() const { return exist_; }
  /// About how many times larger they make the norm.
  double growth() const { return growth_; }
  /// For the entry at these positions.
  double factor(Index row, Index col) const { return rows_[row] * cols_[col]; }

  /// Lifts the entries of a tile, and returns their norm.
  template <class Scalar>
  double lifted_norm(View<Scalar> tile, const Cluster& row, const Cluster& col) const {
    rows_.apply(tile, row);
    cols_.apply(tile.transpose(), col);
    return norm(tile);
  }

  /// Turns an approximation of the lifted block into one of the block.
  template <class Scalar>
  BlockRef<Scalar> undone(const BlockView<Scalar>& lifted) const {
    return rescaled(lifted, rows_.inverse(), cols_.inverse());
  }

  /// The lifted error of `a`, from a few entries of every row and every column.
  template <class Scalar>
  [[gnu::noinline]] double sampled_error(const BlockView<Scalar>& a, const FarPart<Scalar>& whole) const {
    Random random(hash(whole.budget.seed, 2));
    double total = 0;
    double count = 0;
    whole.for_each_scattered_tile(3, random, [&](const Index* rows, const Index* cols, View<Scalar> tile) {
      for (Index k = 0; k < tile.rows * tile.cols; ++k, ++count) {
        const Index i = whole.row.offset() + rows[k % tile.rows];
        const Index j = whole.col.offset() + cols[k / tile.rows];
        total = std::hypot(total, magnitude(tile.data[k] - entry(a, i, j)) * factor(i, j));
      }
    });
    return total * std::sqrt(area(whole.row, whole.col) / count);
  }

 private:
  template <class Scalar>
  [[gnu::noinline]] void lift_rows(const BlockView<Scalar>& a, const Levels& levels, Scales& lifts) {
    const Cluster& cluster = a.row();
    if (!levels.is_mixed(cluster)) return;
    const Eigen::VectorXd lengths = row_lengths(a);
    const double usual = a.norm() / std::sqrt(to_double(cluster.size()));
    // The factor of a row times that of a column stays within range.
    const double most = std::sqrt(static_cast<double>(std::numeric_limits<RealOf<Scalar>>::max())) / 4;
    Scales own(cluster);
    double largest = 0;
    double squares = 0;
    for (Index i = 0; i < cluster.size(); ++i) {
      const double length = lengths[i] / usual;
      const double limit = std::min(levels.faintness(cluster.offset() + i), most);
      const double lift = nearest_power_of_two(length * limit <= 1 ? limit : std::max(1.0, 1 / length));
      own[cluster.offset() + i] = lift;
      largest = std::max(largest, lift);
      squares += square(length * lift);
    }
    if (largest < 4) return;
    lifts = own;
    exist_ = true;
    growth_ *= std::sqrt(squares / to_double(cluster.size()));
  }

  Scales rows_;
  Scales cols_;
  bool exist_ = false;
  double growth_ = 1;
};

}  // namespace tessera::detail
