// Cross approximation with partial pivoting, for anything that can give single rows and columns.
#pragma once

#include <functional>
#include <utility>

#include "tessera/compress/rank_one_sum.hpp"

namespace tessera::detail {

template <class Scalar>
class CrossApproximation {
 public:
  using Vector = Eigen::VectorX<Scalar>;
  /// Writes one row, or one column, of the block.
  using Fetch = std::function<void(Index, Vector&)>;
  static constexpr Index none = -1;

  CrossApproximation(Index rows, Index cols, Fetch row, Fetch col)
      : sum_(rows, cols),
        fetch_row_(std::move(row)),
        fetch_col_(std::move(col)),
        row_(cols),
        col_(rows),
        used_rows_(Eigen::ArrayX<bool>::Constant(rows, false)),
        used_cols_(Eigen::ArrayX<bool>::Constant(cols, false)) {}

  RankOneSum<Scalar>& sum() { return sum_; }
  const Eigen::ArrayX<bool>& used_rows() const { return used_rows_; }
  const Eigen::ArrayX<bool>& used_cols() const { return used_cols_; }

  /// Row i of the block minus the approximation.
  const Vector& residual_row(Index i) {
    fetch_row_(i, row_);
    subtract(row_, sum_.right().conjugate(), sum_.left().row(i));
    return row_;
  }

  const Vector& residual_col(Index j) {
    fetch_col_(j, col_);
    subtract(col_, sum_.left(), sum_.right().row(j).conjugate());
    return col_;
  }

  /// The unused row in which the last column fetched is largest, or `none` if all are used.
  Index next_row() const { return largest(col_, used_rows_); }

  /// Adds the cross through row i and the largest entry of its residual, unless that is at most `negligible`.
  bool step(Index i, double negligible = 0) {
    used_rows_[i] = true;
    const Index j = largest(residual_row(i), used_cols_);
    const auto tiny = static_cast<double>(std::numeric_limits<RealOf<Scalar>>::min()) / epsilon<Scalar>;
    if (j == none || !(magnitude(row_[j]) > std::max(negligible, tiny))) return false;
    used_cols_[j] = true;
    scale(view(row_), Scalar(1) / row_[j]);
    sum_.append(view(residual_col(j)), view(row_).conjugate());
    return true;
  }

 private:
  static void subtract(Vector& x, View<const Scalar> factor, View<const Scalar> weights) {
    add_product(view(x), Scalar(-1), factor, weights.transpose());
  }

  static Index largest(const Vector& x, const Eigen::ArrayX<bool>& used) {
    const auto size_at = [&](Index i) { return std::abs(std::real(x[i])) + std::abs(std::imag(x[i])); };
    Index best = none;
    RealOf<Scalar> best_size = -1;
    // Most runs hold nothing larger, which vector instructions can tell at once.
    constexpr Index run = 16;
    for (Index first = 0; first < x.size(); first += run) {
      if constexpr (!is_complex<Scalar>) {
        if (first + run <= x.size() && x.template segment<run>(first).cwiseAbs().maxCoeff() <= best_size)
          continue;
      }
      for (Index i = first; i < std::min(first + run, x.size()); ++i) {
        if (size_at(i) > best_size && !used[i]) best_size = size_at(best = i);
      }
    }
    return best;
  }

  RankOneSum<Scalar> sum_;
  Fetch fetch_row_;
  Fetch fetch_col_;
  Vector row_;
  Vector col_;
  Eigen::ArrayX<bool> used_rows_;
  Eigen::ArrayX<bool> used_cols_;
};

}  // namespace tessera::detail
