// The sum-expression of a leaf, without the parts of its terms that lie far below the leaf's tolerance.
//
// A term that was formed on a large block has little rank left on a small one: half of all columns are of no
// weight there, and most others need only single precision.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "tessera/compress/compress.hpp"

#include "tessera/product/block_sum.hpp"

namespace tessera::detail {

/// left * right^T, with the columns of many terms side by side so that one wide product serves them all.
template <class Scalar>
struct WideTerm {
  Columns<Scalar> left;
  Columns<Scalar> right;

  WideTerm(Index rows, Index cols, Index capacity) : left(rows, capacity), right(cols, capacity) {}

  Term<Scalar> term() const { return {Scalar(1), left.all(), right.all().transpose()}; }
  void keep(Index count) {
    left.keep(count);
    right.keep(count);
  }
};

template <class Scalar>
class TrimmedSum final : public Source<Scalar> {
 public:
  /// `sum` must outlive it. It differs from that by at most a fifth of `tolerance`.
  explicit TrimmedSum(const BlockSum<Scalar>& sum, double tolerance = 0)
      : sum_(sum),
        unit_(normaliser<Scalar>(sum.size())),
        full_(rows(), cols(), sum.term_rank()),
        single_(rows(), cols(), has_single<Scalar> ? sum.term_rank() : 0) {
    // What one term leaves of its share goes to those after it.
    double terms_left = 0;
    sum.for_each_term([&](const Term<Scalar>& /*term*/) { ++terms_left; });
    Scratch scratch;
    const View<double> lengths = scratch.panel<double>(2, sum.term_rank());
    sum.for_each_term([&](const Term<Scalar>& term) {
      double* left = &lengths.at(0, 0);
      double* weights = &lengths.at(1, 0);
      column_lengths(term.left, left);
      column_lengths(term.right.transpose(), weights);
      for (Index j = 0; j < term.rank(); ++j) weights[j] *= left[j] * magnitude(term.alpha);
      const Index kept =
          skipped_.take_tail(weights, term.rank(), 1, (0.15 * tolerance - skipped_.bound) / terms_left);
      const Index full = has_single<Scalar>
                             ? rounded_.take_tail(weights, kept, epsilon<float>,
                                                  (0.02 * tolerance - rounded_.bound) / terms_left)
                             : kept;
      append(term, full, kept, left);
      --terms_left;
    });
  }

  Index rows() const override { return sum_.rows(); }
  Index cols() const override { return sum_.cols(); }
  /// The most that it differs from the sum, by the triangle inequality.
  double error_bound() const { return skipped_.bound + rounded_.bound; }
  /// The same if the parts left out are independent.
  double error() const { return std::hypot(skipped_.estimate, rounded_.estimate); }

  void add_applied(View<Scalar> y, double alpha, View<const Scalar> x, bool adjoint) const override {
    full_.term().add_applied_to(y, from_real<Scalar>(alpha), x, adjoint);
    if (single_.left.size() > 0) {
      add_in_single(y, alpha / unit_, [&](View<Single<Scalar>> image, Scratch& scratch) {
        const auto narrow = scratch.panel<Single<Scalar>>(x.rows, x.cols);
        const double own = normaliser<Scalar>(norm(x));
        narrow_copy<Scalar>(narrow, own, x);
        single_.term().add_applied_to(image, 1, narrow, adjoint, Write::assign);
        return 1 / own;
      });
    }
    sum_.add_pending_applied(y, alpha, x, adjoint);
  }

  void add_to(View<Scalar> out, double alpha) const override {
    add_product(out, from_real<Scalar>(alpha), full_.left.all(), full_.right.all().transpose());
    if (single_.left.size() > 0) {
      add_in_single(out.transpose(), alpha / unit_, [&](View<Single<Scalar>> image, Scratch& /*scratch*/) {
        assign_product(image, single_.right.all(), single_.left.all().transpose());
        return 1.0;
      });
    }
    sum_.add_pending_to(out, alpha);
  }

 private:
  struct Loss {
    double bound = 0;
    double estimate = 0;

    /// Charges `rate` times the last of `count` weights, while that fits in `allowed`. Returns how many are
    /// left.
    Index take_tail(const double* weights, Index count, double rate, double allowed) {
      double taken = 0;
      while (count > 0 && taken + rate * weights[count - 1] <= allowed) taken += rate * weights[--count];
      bound += taken;
      estimate = std::hypot(estimate, taken);
      return count;
    }
  };

  /// Takes `kept` columns, the first `full` of them in full precision. `lengths` are those of the left ones.
  void append(const Term<Scalar>& term, Index full, Index kept, const double* lengths) {
    const Index before = full_.left.size();
    full_.keep(before + kept);
    const View<Scalar> left = full_.left.all().middle_cols(before, kept);
    const View<Scalar> right = full_.right.all().middle_cols(before, kept);
    copy(left, term.left.middle_cols(0, kept));
    copy(right, term.right.transpose().middle_cols(0, kept));
    scale(right, term.alpha);
    for (Index j = full; j < kept; ++j) {
      narrow_copy<Scalar>(single_.left.append().transpose(), 1 / lengths[j], left.col(j).transpose());
      narrow_copy<Scalar>(single_.right.append().transpose(), unit_ * lengths[j], right.col(j).transpose());
    }
    full_.keep(before + full);
  }

  /// y += alpha * factor * image, where `factor = make(image, scratch)`.
  template <class Make>
  static void add_in_single(View<Scalar> y, double alpha, const Make& make) {
    Scratch scratch;
    const View<Single<Scalar>> image = scratch.panel<Single<Scalar>>(y.rows, y.cols);
    const double factor = make(image, scratch);
    widen_add(y, alpha * factor, image);
  }

  const BlockSum<Scalar>& sum_;
  double unit_;  ///< Brings the sum within the range of single precision.
  WideTerm<Scalar> full_;
  WideTerm<Single<Scalar>> single_;
  Loss skipped_;
  Loss rounded_;
};

/// A guess at the norm of the terms of a sum, from four of its entries.
template <class Scalar>
double guess_norm(const BlockSum<Scalar>& sum) {
  constexpr std::array<Index, 4> eighths = {3, 7, 1, 5};
  std::array<Scalar, 4> entries{};
  sum.for_each_term([&](const Term<Scalar>& term) {
    for (std::size_t p = 0; p < entries.size(); ++p) {
      const Index i = sum.rows() * (2 * to_index(p) + 1) / 8;
      const Index j = sum.cols() * eighths[p] / 8;
      Scalar entry = 0;
      for (Index k = 0; k < term.rank(); ++k) entry += term.left.value(i, k) * term.right.value(k, j);
      entries[p] += term.alpha * entry;
    }
  });
  return norm(View<Scalar>::by_rows(entries.data(), 1, 4)) * std::sqrt(area(sum.row(), sum.col()) / 4);
}

/// `make(trimmed sum, what is left of the budget)`. A relative tolerance needs the norm of the block, so that
/// is guessed, and the block is made again if the guess was too high.
template <class Scalar, class Make>
Compressed<Scalar> from_trimmed(const BlockSum<Scalar>& sum, const Budget& budget, const Make& make) {
  double size = budget.relative > 0 ? guess_norm(sum) : 0;
  for (int attempt = 0;; ++attempt) {
    const TrimmedSum<Scalar> trimmed(sum, budget.tolerance(size));
    Budget rest = budget;
    rest.spent = trimmed.error_bound();
    Compressed<Scalar> block = make(trimmed, rest);
    block.factors.error = std::hypot(block.factors.error, trimmed.error());
    const double found = block.norm() - rest.spent;
    if (size == 0 || rest.spent <= Budget::most_spent * budget.tolerance(found)) return block;
    size = attempt == 0 ? std::max(found, 0.0) : 0;
  }
}

}  // namespace tessera::detail
