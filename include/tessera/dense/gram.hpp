// The triangular factor of a tall matrix from its Gram matrix, which takes one product where QR takes many
// steps.
#pragma once

#include <cmath>
#include <limits>
#include <optional>
#include <utility>

#include "tessera/dense/arithmetic.hpp"

namespace tessera::detail {

/// Whether squares near `value` lose nothing to the range of `Scalar`.
template <class Scalar>
bool is_safe_square(double value) {
  return is_finite(value) &&
         value > static_cast<double>(std::numeric_limits<RealOf<Scalar>>::min()) / epsilon<Scalar>;
}

/// x^H x on and above the diagonal. What lies below is unspecified.
template <class Scalar>
Matrix<Scalar> upper_gram(View<const Scalar> x) {
  constexpr Index piece = 128;
  constexpr Index strip = 8;
  Matrix<Scalar> result = zeros<Scalar>(x.cols, x.cols);
  for (Index i = 0; i < x.rows; i += piece) {
    Scratch scratch;
    View<const Scalar> rows = x.middle_rows(i, std::min(piece, x.rows - i));
    if (rows.col_step != 1) rows = to_panel(rows, scratch);
    for (Index j = 0; j < x.cols; j += strip) {
      const Index end = std::min(j + strip, x.cols);
      add_product(view(result).block(0, j, end, end - j), Scalar(1), rows.middle_cols(0, end).adjoint(),
                  rows.middle_cols(j, end - j));
    }
  }
  return result;
}

/// x = q r for orthonormal columns q, so |x w| = |r w| for every w.
template <class Scalar>
struct GramFactor {
  Matrix<Scalar> r;
  Matrix<Scalar> inverse;
  double condition = 0;  ///< The norm of the inverse once the columns of x have length 1.

  /// Nothing unless |r w| is within a thousandth of |x w|. Squaring costs digits only where columns cancel,
  /// however their lengths differ.
  static std::optional<GramFactor> of(View<const Scalar> x) {
    const Index k = x.cols;
    if (k == 0 || x.rows < 2 * k) return {};
    GramFactor result{upper_gram(x), zeros<Scalar>(k, k)};
    Matrix<Scalar>& r = result.r;
    Eigen::VectorXd squares(k);
    const auto dot = kernels<Scalar>().dot;
    for (Index j = 0; j < k; ++j) {
      squares[j] = static_cast<double>(std::real(r(j, j)));
      result.inverse(j, j) = 1;
      const RealOf<Scalar> pivot = std::real(r(j, j)) - squared_norm(&r(0, j), j);
      if (!is_safe_square<Scalar>(squares[j]) || !(pivot > 0)) return {};
      r(j, j) = std::sqrt(pivot);
      for (Index i = j + 1; i < k; ++i) {
        r(j, i) = (r(j, i) - dot(&r(0, j), &r(0, i), j)) / std::real(r(j, j));
        r(i, j) = 0;
      }
    }
    kernels<Scalar>().forward(view(r).transpose(), view(result.inverse).transpose());
    double sum = 0;
    for (Index j = 0; j < k; ++j) {
      for (Index i = 0; i <= j; ++i) sum += squares[i] * static_cast<double>(std::norm(result.inverse(i, j)));
    }
    result.condition = std::sqrt(sum);
    if (!(4 * std::sqrt(to_double(x.rows)) * epsilon<Scalar> * square(result.condition) <= 1e-3)) return {};
    return result;
  }
};

/// x y^H = q_x core^H q_y^H, where `left` is the Gram factor of x and `right` that of y.
template <class Scalar>
struct GramCore {
  GramFactor<Scalar> left;
  GramFactor<Scalar> right;
  Matrix<Scalar> core;

  static std::optional<GramCore> of(View<const Scalar> x, View<const Scalar> y) {
    auto first = GramFactor<Scalar>::of(x);
    auto second = first ? GramFactor<Scalar>::of(y) : std::nullopt;
    if (!second) return {};
    Matrix<Scalar> core = product(view(second->r), view(first->r).adjoint());
    return GramCore{std::move(*first), std::move(*second), std::move(core)};
  }
};

}  // namespace tessera::detail
