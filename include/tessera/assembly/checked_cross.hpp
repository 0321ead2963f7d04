// Cross approximation of one far block of a kernel, which looks for what it has missed before it stops.
//
// A cross is the rank-one matrix through one row and one column of the residual, the block minus the crosses
// so far.
// This is ACA with partial pivoting, on the kernel's entries. A small last cross, the paper's reason to stop,
// only starts the checks here. `Aca` is the same method for blocks that can only be applied.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>

#include "tessera/assembly/far_part.hpp"
#include "tessera/assembly/lookout.hpp"
#include "tessera/assembly/roughness.hpp"
#include "tessera/compress/cross.hpp"

namespace tessera::detail {

template <class Scalar>
class CheckedCross {
 public:
  enum class Outcome {
    converged,      ///< All checks have passed, or the rank is at its cap.
    stalled,        ///< It was given up, since the kernel is rough.
    incompressible  ///< The block is better read in full.
  };

  [[gnu::noinline]] CheckedCross(const FarPart<Scalar>& target, const Landmarks& row_marks,
                                 const Landmarks& col_marks)
      : target_(target),
        rows_(target.row.indices()),
        cols_(target.col.indices()),
        random_(target.budget.seed),
        cross_(
            rows_.size(), cols_.size(),
            [this](Index i, Vector& row) {
              target_.entries.read({rows_.data() + i, 1}, cols_, row.data());
            },
            [this](Index j, Vector& col) {
              target_.entries.read(rows_, {cols_.data() + j, 1}, col.data());
            }),
        row_lookout_(target.row, row_marks, target.col),
        col_lookout_(target.col, col_marks, target.row) {}

  /// Where crosses converge slowly or checks keep failing, it has the kernel judged, and gives up if that is
  /// rough. Without a `test` it never gives up. If the kernel `is_known_rough` nearby, it does so early, and
  /// unasked.
  [[gnu::noinline]] Outcome run(const RoughnessTest<Scalar>* test, bool is_known_rough) {
    Index start = row_lookout_.nearest();
    Index patience = is_known_rough ? 2 : 5;
    bool stalled = false;
    const auto should_give_up = [&] { return test != nullptr && (is_known_rough || finds_roughness(*test)); };
    for (Index failures = 0; start != Cross::none; ++failures) {
      for (Index i = start; i != Cross::none && !is_full() && !stalled; i = cross_.next_row()) {
        if (!cross_.step(i, goal() / std::sqrt(area()))) break;
        history_.record(sum().last_update());
        stalled = history_.is_slow(goal()) && should_give_up();
        if (sum().last_update() <= goal() / 2) break;
      }
      if (is_hopeless()) break;
      if (failures == patience && !stalled) {
        patience *= 2;
        stalled = should_give_up();
      }
      take_stock();
      // Each failed check shows that the block is irregular, so the next one is more thorough.
      const Index effort = stalled ? 1 : Index{1} << std::min<Index>(failures, 4);
      start = check_scattered_entries(effort);
      if (stalled) return Outcome::stalled;
      if (is_full()) break;
      if (start == Cross::none) start = check_suspects(effort);
      if (start == Cross::none) start = check_extremes();
    }
    History::Surprise surprise = history_.sharpest_rise(goal());
    if (surprise.factor == 0 && !is_full())
      surprise = history_.sharpest_fall(goal(), row_lookout_.is_sparse());
    sign_ = surprise.factor > 0 ? sign_at(surprise.cross, surprise.factor) : Sign{};
    // Crosses refuse pivots near underflow, while a block that is read in full is scaled first.
    const double smallest_pivot =
        static_cast<double>(std::numeric_limits<RealOf<Scalar>>::min()) / epsilon<Scalar>;
    const bool in_range = is_full() || residual_ <= goal() || goal() / std::sqrt(area()) >= smallest_pivot;
    return in_range && !is_hopeless() ? Outcome::converged : Outcome::incompressible;
  }

  /// The strongest sign of roughness that it has met.
  const Sign& sign() const { return sign_; }
  Index rank() { return sum().rank(); }

  /// The approximation, cut to the smallest rank.
  [[gnu::noinline]] BlockRef<Scalar> result(Keeping keeping) {
    // The sample tends to read low, and the residual is not orthogonal to what truncation drops.
    const double spent = 3 * std::min(residual_, goal());
    if (const auto core = gram_ ? truncate_core(*gram_, target_.budget, spent) : std::nullopt) {
      return place_factors<Scalar>(left(), right().adjoint(), core->norm, std::hypot(core->error, residual_),
                                   keeping, view(core->left), view(core->right).adjoint());
    }
    const LowRank<Scalar> cut = add_and_truncate(LowRank<Scalar>::zero(rows_.size(), cols_.size()),
                                                 sum().left(), sum().right(), target_.budget, spent);
    return place_factors<Scalar>(view(cut.left), view(cut.right).adjoint(), cut.norm,
                                 std::hypot(cut.error, residual_), keeping);
  }

 private:
  using Cross = CrossApproximation<Scalar>;
  using Vector = typename Cross::Vector;

  RankOneSum<Scalar>& sum() { return cross_.sum(); }
  double area() const { return to_double(rows_.size()) * to_double(cols_.size()); }
  /// The residual at which to stop. Most of the tolerance is left for truncation.
  [[gnu::noinline]] double goal() {
    return std::max(0.12 * target_.budget.tolerance(sum().norm()), target_.budget.floor / 2);
  }

  bool is_full() { return (rank() - 8) * 2 / 3 >= target_.budget.max_rank || is_hopeless(); }
  bool is_hopeless() { return to_double(rank()) >= break_even_rank(rows_.size(), cols_.size()); }

  // The approximation is left() * right()^H, as of the last `take_stock`.
  View<const Scalar> left() const { return view(left_rows_).transpose(); }
  View<const Scalar> right() const { return view(right_rows_).transpose(); }

  /// Prepares for the checks, which read the factors row by row, and finds the true norm.
  [[gnu::noinline]] void take_stock() {
    left_rows_ = to_matrix(sum().left().transpose());
    right_rows_ = to_matrix(sum().right().transpose());
    row_lookout_.observe(sum().left(), cross_.used_rows());
    col_lookout_.observe(sum().right(), cross_.used_cols());
    gram_ = GramCore<Scalar>::of(left(), right());
    sum().set_norm(gram_ ? norm(view(gram_->core)) : product_norm(left(), right()));
  }

  /// At the largest entry of a cross.
  [[gnu::noinline]] Sign sign_at(Index cross, double surprise) {
    const View<const Scalar> column = sum().left().col(cross);
    Sign sign{0, target_.col.offset() + cross_.pivot_cols()[to_size(cross)], -1, surprise};
    for (Index i = 0; i < column.rows; ++i) {
      if (magnitude(column.at(i, 0)) <= sign.size) continue;
      sign.size = magnitude(column.at(i, 0));
      sign.row = target_.row.offset() + i;
    }
    sign.distance = distance_between(row_lookout_.tree(), sign.row, col_lookout_.tree(), sign.col);
    return sign;
  }

  /// Tries the recent cross whose points are farthest apart, since close points are hard to judge, and then
  /// the latest.
  [[gnu::noinline]] bool finds_roughness(const RoughnessTest<Scalar>& test) {
    if (rank() == 0) return false;
    const Sign latest = sign_at(rank() - 1, 1);
    Sign farthest = latest;
    for (Index cross = 3 * rank() / 4; cross < rank(); ++cross) {
      const Sign own = sign_at(cross, 1);
      if (own.distance > farthest.distance) farthest = own;
    }
    const auto confirms = [&](const Sign& sign) {
      sign_ = sign;
      sign_.verdict = test.judge(sign);
      return sign_.verdict != Verdict::smooth;
    };
    return confirms(farthest) || (farthest.distance > latest.distance && confirms(latest));
  }

  // Each check returns a row to go on from if it fails.

  /// Estimates the residual from a few entries of every row and every column.
  [[gnu::noinline]] Index check_scattered_entries(Index effort) {
    const auto dot = kernels<Scalar>().dot;
    const Index side = 2 + effort;
    Vector residuals(side * (std::max(rows_.size(), cols_.size()) + side));
    Index count = 0;
    Index worst_row = Cross::none;
    double worst = 0;
    target_.for_each_scattered_sample(side, random_, [&](const Index* i, const Index* j, View<Scalar> tile) {
      for (Index q = 0; q < tile.cols; ++q) {
        for (Index p = 0; p < tile.rows; ++p) {
          const Scalar own = residuals[count++] =
              tile.at(p, q) - dot(right().row(j[q]).data, left().row(i[p]).data, rank());
          if (magnitude(own) <= worst || cross_.used_rows()[i[p]]) continue;
          worst = magnitude(own);
          worst_row = i[p];
        }
      }
    });
    residual_ = norm(view(residuals).middle_rows(0, count)) * std::sqrt(area() / to_double(count));
    return residual_ > goal() && worst > goal() / std::sqrt(area()) ? worst_row : Cross::none;
  }

  /// Reads whole rows and columns.
  [[gnu::noinline]] Index check_suspects(Index effort) {
    // What these lines hold is part of the residual, whatever the scattered entries made of it.
    double seen = 0;
    const auto is_too_large = [&](const Vector& line) {
      const double size = norm(view(line));
      seen = std::hypot(seen, size);
      residual_ = std::max(residual_, seen);
      return size > goal() / 2;
    };
    for (const Index i : row_lookout_.suspects(effort)) {
      if (is_too_large(cross_.residual_row(i))) return i;
    }
    seen = 0;
    for (const Index j : col_lookout_.suspects(effort)) {
      if (is_too_large(cross_.residual_col(j))) return cross_.next_row();
    }
    return Cross::none;
  }

  /// Reads the entries between the extreme points of the two clusters.
  [[gnu::noinline]] Index check_extremes() {
    const auto pick = [](List<Index>& places, const Indices& indices, const Matrix<Scalar>& factor_rows) {
      Matrix<Scalar> picked(factor_rows.rows(), to_index(places.size()));
      for (Index k = 0; k < picked.cols(); ++k) {
        Index& place = places[to_size(k)];
        std::copy_n(view(factor_rows).col(place).data, picked.rows(), view(picked).col(k).data);
        place = indices[place];
      }
      return picked;
    };
    const List<Index> places = row_lookout_.extremes();
    List<Index> rows = places;
    List<Index> cols = col_lookout_.extremes();
    const Matrix<Scalar> own_left = pick(rows, rows_, left_rows_);
    const Matrix<Scalar> own_right = pick(cols, cols_, right_rows_);
    Matrix<Scalar> tile = target_.entries.read(as_indices(rows), as_indices(cols));
    add_product(view(tile), Scalar(-1), view(own_left).transpose(), view(own_right).conjugate());
    const double size = norm(view(tile));
    residual_ = std::max(residual_, size);
    if (size <= goal()) return Cross::none;
    Index worst = 0;
    for (Index k = 1; k < tile.size(); ++k)
      worst = magnitude(tile.data()[k]) > magnitude(tile.data()[worst]) ? k : worst;
    return places[to_size(worst % tile.rows())];
  }

  const FarPart<Scalar>& target_;
  Indices rows_;
  Indices cols_;
  Random random_;
  Cross cross_;
  History history_;
  Sign sign_;
  Lookout row_lookout_;
  Lookout col_lookout_;
  Matrix<Scalar> left_rows_;  ///< Row i of the left factor is its column i.
  Matrix<Scalar> right_rows_;
  std::optional<GramCore<Scalar>> gram_;
  double residual_ = 0;  ///< The estimated norm of the residual.
};

}  // namespace tessera::detail
