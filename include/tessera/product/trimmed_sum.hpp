// The sum-expression of a leaf, without the parts of its terms that lie far below the leaf's tolerance.
#pragma once

#include <algorithm>
#include <cmath>
#include <optional>

#include "tessera/compress/compress.hpp"
#include "tessera/product/sum_expression.hpp"

namespace tessera::detail {

// The shares of a leaf's tolerance for the columns that are skipped, and for those in single precision. The
// second is noise to a compressor, so it is about what the check of a sketch looks for.
inline constexpr double skip_share = 0.15;
inline constexpr double single_share = 0.05;
// The shares for summands that are multiplied in single precision: to form the leaf's own terms, and to apply
// pending products. They are large, since they are subtracted in squares.
inline constexpr double forming_share = 0.55;
inline constexpr double pending_share = 0.25;

/// A sum is trimmed when the lightest columns of its terms are skipped, and the next lightest are rounded to
/// single precision. So are the lightest pending products. Each graded group gives one piece: a prefix of its
/// columns. The other terms are loose, and are copied into one more piece.
template <class Scalar>
class TrimmedSum final : public Source<Scalar> {
 public:
  /// `sum` must outlive it. It differs from that by at most a fifth of `tolerance`, apart from its `blur`.
  /// Terms that were formed too roughly for `tolerance` are formed again.
  [[gnu::noinline]] explicit TrimmedSum(const SumExpression<Scalar>& sum, double tolerance = 0)
      : sum_(sum),
        unit_(normaliser<Scalar>(sum.size())),
        noise_(sum.row(), sum.col()),
        may_skip_(skip_share * tolerance),
        may_round_(single_share * tolerance),
        pending_(sum.pending(), pending_share * tolerance) {
    Index rank = 0;
    for (const TermGroup<Scalar>& group : sum.groups()) rank += group.terms->rank;
    columns_left_ = to_double(rank);
    pieces_.reserve(sum.groups().size() + 1);
    List<StoredTerm<Scalar>> loose;
    List<Shared<const Terms<Scalar>>> formed_again;
    for (const auto& [terms, graded] : sum.groups()) {
      if (graded && take_graded(*graded)) continue;
      const bool is_too_rough = std::hypot(forming_noise_, terms->noise) > forming_share * tolerance;
      const Terms<Scalar>& own = is_too_rough ? *formed_again.push_back(exactly(*terms)) : *terms;
      forming_noise_ = std::hypot(forming_noise_, own.noise);
      for (const StoredTerm<Scalar>& term : own.list) loose.push_back(term.on(sum.row(), sum.col(), own));
    }
    if (!loose.empty()) take_loose(loose);
  }

  Index rows() const override { return sum_.rows(); }
  Index cols() const override { return sum_.cols(); }
  /// The noise that a compressor may see. Most of that of a pending product lies within its range.
  double noise() const { return std::hypot(term_noise(), pending_.noise() / 5); }
  /// The most that trimming has changed the terms: the norms of the skipped columns added up, and the noise.
  double error_bound() const { return skipped_ + term_noise(); }
  /// A bound on the noise of the summands that are multiplied in single precision.
  double blur() const { return std::hypot(forming_noise_, pending_.noise()); }
  /// The likely difference from the sum.
  double error() const {
    return std::hypot(may_skip_ * std::sqrt(skipped_squares_), term_noise() / 6, blur() / 6);
  }

  void add_applied(View<Scalar> y, double alpha, View<const Scalar> x, bool adjoint) const override {
    for (const MixedTerm<Scalar>& piece : pieces_)
      piece.full.add_applied_to(y, from_real<Scalar>(alpha), x, adjoint);
    if (has_single_pieces()) {
      Scratch scratch;
      const auto narrow = scratch.panel<Narrow>(x.rows, x.cols);
      const double own = normaliser<Scalar>(norm(x));
      narrow_copy<Scalar>(narrow, own, x);
      add_single_pieces(y, alpha / own,
                        [&](View<Narrow> image, Write write, Narrow factor, const Term<Narrow>& term) {
                          term.add_applied_to(image, factor, narrow, adjoint, write);
                        });
    }
    for (const Summand<Scalar>& summand : sum_.pending()) {
      (adjoint ? summand.as(as_adjoint) : summand)
          .add_applied_to(y, from_real<Scalar>(alpha), x, pending_.arithmetic(summand));
    }
  }

  void add_to(View<Scalar> out, double alpha) const override {
    for (const MixedTerm<Scalar>& piece : pieces_)
      add_product(out, from_real<Scalar>(alpha), piece.full.left, piece.full.right);
    if (has_single_pieces()) {
      add_single_pieces(out.transpose(), alpha,
                        [](View<Narrow> image, Write write, Narrow factor, const Term<Narrow>& term) {
                          multiply_into(image.transpose(), write, factor, term.left, term.right);
                        });
    }
    sum_.add_pending_to(out, alpha);
  }

 private:
  using Narrow = Single<Scalar>;

  static Shared<const Terms<Scalar>> exactly(const Terms<Scalar>& terms) {
    Formation<Scalar> formation;
    Shared<const Terms<Scalar>> result = formation.plan(*terms.row, *terms.col, terms.summands);
    formation.run();
    return result;
  }

  double term_noise() const { return may_round_ * std::sqrt(rounded_); }

  /// The share of what is left that falls to `count` columns. What they leave goes to the columns after them.
  double share_of(Index count) const { return to_double(count) / columns_left_; }

  /// How many of `count` falling weights must be kept.
  Index kept_count(const double* weights, Index count) const {
    double room = share_of(count) * (may_skip_ - skipped_);
    while (count > 0 && may_skip_ > 0 && (room -= weights[count - 1]) >= 0) --count;
    return count;
  }

  double rounding_share(const double* weights, Index full, Index kept) const {
    double share = 0;
    for (Index j = full; j < kept; ++j) share += may_round_ > 0 ? noise_.share(weights[j], may_round_) : 2;
    return share;
  }

  /// Books `count` columns with these weights, of which `full` stay as they are and `kept` stay at all.
  [[gnu::noinline]] void charge(const double* weights, Index full, Index kept, Index count) {
    rounded_ += rounding_share(weights, full, kept);
    for (Index j = kept; j < count; ++j) {
      skipped_ += weights[j];
      skipped_squares_ += square(weights[j] / may_skip_);
    }
    columns_left_ -= to_double(count);
  }

  /// Takes the prefix that this leaf needs as a piece. False if its single precision is too coarse for this
  /// leaf: the terms of that group are then loose.
  bool take_graded(const GradedTerms<Scalar>& graded) {
    const Eigen::VectorXd weights = graded.weights(sum_.row(), sum_.col());
    const Index kept = kept_count(weights.data(), weights.size());
    const Index full = std::min(kept, graded.full());
    if (!(rounded_ + rounding_share(weights.data(), full, kept) <= 1)) return false;
    charge(weights.data(), full, kept, weights.size());
    pieces_.push_back(graded.first(kept, sum_.row(), sum_.col()));
    return true;
  }

  void take_loose(const List<StoredTerm<Scalar>>& terms) {
    const auto rank = static_cast<Index>(columns_left_);
    loose_.emplace(rows(), cols(), rank, has_single<Scalar> ? rank : 0, sum_.size());
    Scratch scratch;
    auto* lengths = scratch.array<double>(rank);
    auto* weights = scratch.array<double>(rank);
    Index fulls = 0;
    Index singles = 0;
    for (const StoredTerm<Scalar>& term : terms) {
      column_lengths(term.left, lengths);
      column_lengths(term.right.transpose(), weights);
      const double size = magnitude(term.alpha);
      for (Index j = 0; j < term.rank(); ++j) weights[j] *= lengths[j] * size;
      const Index kept = kept_count(weights, term.rank());
      const Index full = has_single<Scalar> ? noise_.full_count(weights, kept, may_round_,
                                                                share_of(term.rank()) * (1 - rounded_))
                                            : kept;
      charge(weights, full, kept, term.rank());
      loose_->store(term.columns(0, kept), lengths,
                    [&](Index j) { return j < full ? fulls + j : -1 - singles - (j - full); });
      fulls += full;
      singles += kept - full;
    }
    pieces_.push_back(loose_->first(fulls, singles));
  }

  bool has_single_pieces() const {
    return std::any_of(pieces_.begin(), pieces_.end(),
                       [](const MixedTerm<Scalar>& piece) { return piece.single.rank() > 0; });
  }

  /// y += alpha times the sum of what `add(image, write, factor, term)` makes of each piece in single
  /// precision.
  template <class Add>
  void add_single_pieces(View<Scalar> y, double alpha, const Add& add) const {
    Scratch scratch;
    const View<Narrow> image = scratch.panel<Narrow>(y.rows, y.cols);
    Write write = Write::assign;
    for (const MixedTerm<Scalar>& piece : pieces_) {
      if (piece.single.rank() > 0)
        add(image, std::exchange(write, Write::add), from_real<Narrow>(unit_ / piece.unit), piece.single);
    }
    widen_add(y, alpha / unit_, image);
  }

  const SumExpression<Scalar>& sum_;
  double unit_;
  SingleNoise noise_;
  double may_skip_;
  double may_round_;
  SinglePick pending_;
  double skipped_ = 0;
  double skipped_squares_ = 0;  ///< In units of `may_skip_`.
  double rounded_ = 0;          ///< The square of the noise, in units of `may_round_`.
  double forming_noise_ = 0;
  double columns_left_ = 0;
  List<MixedTerm<Scalar>> pieces_;
  std::optional<MixedColumns<Scalar>> loose_;  ///< The terms that were not graded, or too coarsely.
};

}  // namespace tessera::detail
