// A block times vectors in single precision, which takes half the time, and the noise that this leaves.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "tessera/matrix/apply.hpp"

namespace tessera::detail {

enum class Arithmetic { full, single };

/// The noise that single precision leaves in a product, as a share of its weight. It is a model, as for
/// rounding anywhere: the noise is typically under half of it.
inline double single_noise_rate(const Cluster& row, const Cluster& col) {
  return 8 * epsilon<float> * std::sqrt(1 + to_double(row.size() + col.size()) / 30000);
}

/// Whatever `float` would do badly is done in full precision, so the noise is within that rate of
/// gain(a) |x| for any input.
template <class Scalar>
class SingleApply {
 public:
  /// y = alpha a x or y += alpha a x, for panels with contiguous rows.
  [[gnu::noinline]] static void run(View<Scalar> y, Write write, Scalar alpha, const BlockView<Scalar>& a,
                                    View<const Scalar> x) {
    const double unit = normaliser<Scalar>(a.norm());
    // A few vectors would not fill a register.
    const double own = x.cols > 4 && !has_cancelling_columns(a, unit) ? common_scale(x) : 0;
    const double back = own > 0 ? magnitude(alpha) / unit / own : 0;
    if (!is_finite(back) || back < std::numeric_limits<double>::min())
      return apply_into(y, write, alpha, a, x);

    Scratch scratch;
    const View<Narrow> single_x = scratch.panel<Narrow>(x.rows, x.cols);
    const View<Narrow> single_y = scratch.panel<Narrow>(y.rows, y.cols);
    narrow_copy<Scalar>(single_x, own, x);
    set_zero(View<Narrow>::by_rows(single_y.data, y.rows, single_y.row_step));
    const SingleApply work(static_cast<Narrow>(alpha / magnitude(alpha)), unit);
    for_each_leaf_by_rows<Scalar>(a, x.cols, [&](const BlockView<Scalar>& leaf) {
      // A faint leaf would underflow, and lies far below the noise.
      if (leaf.norm() * unit < 1e-18) return;
      const View<Narrow> rows = rows_of(single_y, leaf.row(), a.row());
      const View<const Narrow> cols = rows_of(single_x, leaf.col(), a.col());
      leaf.is_dense() ? work.add_dense(rows, leaf.entries(), cols) : work.add_low_rank(rows, leaf, cols);
    });
    kernels<Scalar>().widen(y, write, back, single_y);
  }

 private:
  using Narrow = Single<Scalar>;

  /// The most numbers in one sum. The errors of adding equal numbers do not cancel.
  static constexpr Index piece = 96;

  SingleApply(Narrow sign, double unit) : sign_(sign), unit_(unit) {}

  /// A factor that brings all columns well within the range of `float`, or 0 if there is none.
  static double common_scale(View<const Scalar> x) {
    Scratch scratch;
    auto* lengths = scratch.array<double>(x.cols);
    kernels<Scalar>().lengths(x, lengths);
    const auto [least, most] = std::minmax_element(lengths, lengths + x.cols);
    return is_finite(*most) && *least > std::max(1e-140, 1e-18 * *most) ? normaliser<Scalar>(*most) : 0;
  }

  /// Such columns make more noise than the norm of their leaf tells.
  static bool has_cancelling_columns(const BlockView<Scalar>& a, double unit) {
    double squares = 0;
    a.for_each_leaf([&](const BlockView<Scalar>& leaf) {
      for (Index k = 0; k < leaf.rank(); ++k) squares += square(leaf.weight(k) * unit);
    });
    return !is_finite(squares) || squares > square(1.5 * a.norm() * unit);
  }

  void add_dense(View<Narrow> y, const Stored<Scalar>& entries, View<const Narrow> x) const {
    const Orientation turn{entries.is_packed() ? entries.is_turned() : entries.plain().row_step != 1};
    const Stored<Scalar> stored = turn.of(entries);
    Scratch scratch;
    View<const Narrow> numbers;
    if (stored.is_packed()) {
      numbers = narrowed(
          stored, [&](Index /*j*/) { return unit_; }, scratch);
    } else {
      const View<Narrow> lines = scratch.panel<Narrow>(stored.cols, stored.rows);
      narrow_copy<Scalar>(lines, unit_, stored.plain().transpose());
      numbers = lines.transpose().conjugate(stored.plain().conjugated);
    }
    numbers = turn.of(numbers);
    for (Index j = 0; j < x.rows; j += piece) {
      const Index depth = std::min(piece, x.rows - j);
      add_product(y, sign_, numbers.middle_cols(j, depth), x.middle_rows(j, depth));
    }
  }

  /// The right columns get a size near 1, and the left ones the whole weight.
  void add_low_rank(View<Narrow> y, const BlockView<Scalar>& leaf, View<const Narrow> x) const {
    const Stored<Scalar> left = leaf.left();
    const Stored<Scalar> right = leaf.right().transpose();
    Scratch scratch;
    const View<Narrow> inner = scratch.panel<Narrow>(left.cols, x.cols);
    auto* sizes = scratch.array<double>(left.cols);
    if (!right.is_packed()) column_lengths(right, sizes);
    for (Index k = 0; k < left.cols && right.is_packed(); ++k) sizes[k] = right.packed().scale(k);
    for (Index i = 0; i < x.rows; i += piece) {
      const Index depth = std::min(piece, x.rows - i);
      Scratch own;
      const auto factor = [&](Index k) { return sizes[k] != 0 ? 1 / sizes[k] : 0; };
      multiply_into(inner, i == 0 ? Write::assign : Write::add, Narrow(1),
                    narrowed(right.middle_rows(i, depth), factor, own).transpose(), x.middle_rows(i, depth));
    }
    for (Index i = 0; i < y.rows; i += widened_rows) {
      const Index height = std::min(widened_rows, y.rows - i);
      Scratch own;
      const auto factor = [&](Index k) { return sizes[k] * unit_; };
      add_product(y.middle_rows(i, height), sign_, narrowed(left.middle_rows(i, height), factor, own), inner);
    }
  }

  /// Column j of `x` times `factor(j)`.
  template <class Factor>
  static View<const Narrow> narrowed(const Stored<Scalar>& x, const Factor& factor, Scratch& scratch) {
    const Index step = odd_lines<Narrow>(x.rows);
    auto* numbers = scratch.array<Narrow>(step * x.cols);
    auto* to = scratch.array<Destination<Scalar>>(x.cols);
    for (Index j = 0; j < x.cols; ++j) to[j] = {nullptr, numbers + j * step, from_real<Scalar>(factor(j))};
    scatter(to, x);
    return {numbers, x.rows, x.cols, 1, step};
  }

  Narrow sign_;
  double unit_;
};

/// y = alpha a x or y += alpha a x, for panels with contiguous rows.
template <class Scalar>
void apply_into(View<Scalar> y, Write write, Given<Scalar> alpha, const BlockView<Scalar>& a, Input<Scalar> x,
                Arithmetic arithmetic) {
  if constexpr (has_single<Scalar>) {
    if (arithmetic == Arithmetic::single) return SingleApply<Scalar>::run(y, write, alpha, a, x);
  }
  apply_into(y, write, alpha, a, x);
}

}  // namespace tessera::detail
