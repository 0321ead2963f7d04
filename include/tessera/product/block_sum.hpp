// The sum-expression of one block: its exact value, as low-rank terms plus products still to be formed.
#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "tessera/compress/operator.hpp"
#include "tessera/product/terms.hpp"

namespace tessera::detail {

template <class Scalar>
class BlockSum final : public Source<Scalar> {
 public:
  using Summands = std::vector<Summand<Scalar>>;

  /// The sums on the children of a block. Each can be taken once.
  class Children {
   public:
    BlockSum take(std::size_t i, std::size_t j) { return std::move(sums_[i * across_ + j]); }

   private:
    friend BlockSum;
    std::vector<BlockSum> sums_;
    std::size_t across_ = 0;
  };

  BlockSum(const Cluster& row, const Cluster& col, const Summands& summands = {},
           std::vector<Terms<Scalar>> terms = {})
      : row_(&row), col_(&col), terms_(std::move(terms)) {
    add(summands);
  }

  const Cluster& row() const { return *row_; }
  const Cluster& col() const { return *col_; }
  Index rows() const override { return row_->size(); }
  Index cols() const override { return col_->size(); }
  const std::vector<Terms<Scalar>>& terms() const { return terms_; }
  const Summands& pending() const { return pending_; }

  void add(const Summands& summands) {
    Formation<Scalar> formation;
    absorb(summands, formation);
    formation.run();
  }

  /// The exact values of the children (i, j) that are `wanted`. A term becomes a view on fewer rows and
  /// columns, and a product of blocks splits into products of their children.
  template <class Wanted>
  Children restricted_to_children(const Wanted& wanted) const {
    Children children;
    children.across_ = part_count(*col_);
    children.sums_.reserve(part_count(*row_) * children.across_);
    Formation<Scalar> formation;
    Summands summands;
    for (std::size_t i = 0; i < part_count(*row_); ++i) {
      for (std::size_t j = 0; j < children.across_; ++j) {
        BlockSum& child = children.sums_.emplace_back(part(*row_, i), part(*col_, j));
        if (!wanted(i, j)) continue;
        child.terms_.reserve(terms_.size() + 1);
        for (const Terms<Scalar>& terms : terms_) {
          child.terms_.push_back(
              {rows_of(terms.left, child.row(), *row_), cols_of(terms.right, child.col(), *col_),
               terms.storage, terms.size * std::sqrt(area(child.row(), child.col()) / area(*row_, *col_))});
        }
        summands.clear();
        for (const Summand<Scalar>& summand : pending_) summand.append_child(i, j, summands);
        child.absorb(summands, formation);
      }
    }
    formation.run();
    return children;
  }

  /// All of them, or those on and below the diagonal.
  Children restricted_to_children(bool lower_only = false) const {
    return restricted_to_children([&](std::size_t i, std::size_t j) { return !lower_only || i >= j; });
  }

  template <class Visit>
  void for_each_child(const Visit& visit) const {
    const Children children = restricted_to_children();
    for (const BlockSum& child : children.sums_) visit(child);
  }

  /// The norms of all terms and summands, added up. Rounding errors are in proportion to it.
  double size() const {
    double total = 0;
    for (const Terms<Scalar>& terms : terms_) total += terms.size;
    for (const Summand<Scalar>& summand : pending_) total += summand.size();
    return total;
  }

  /// The largest rank among the terms formed last, which is near the rank of the sum, or 0 if there is none.
  Index rank_hint() const {
    if (terms_.empty()) return 0;
    const std::vector<Index>& ranks = terms_.back().storage->ranks;
    return *std::max_element(ranks.begin(), ranks.end());
  }

  void add_applied(View<Scalar> y, double alpha, View<const Scalar> x, bool adjoint) const override {
    const auto factor = from_real<Scalar>(alpha);
    for (const Terms<Scalar>& terms : terms_) {
      Scratch scratch;
      const View<Scalar> inner = scratch.panel<Scalar>(terms.left.cols, x.cols);
      assign_product(inner, adjoint ? terms.left.adjoint() : terms.right, x);
      add_product(y, factor, adjoint ? terms.right.adjoint() : terms.left, inner);
    }
    for (const Summand<Scalar>& summand : pending_) {
      (adjoint ? summand.as(as_adjoint) : summand).add_applied_to(y, factor, x);
    }
  }

  void add_to(View<Scalar> out, double alpha) const override {
    const auto factor = from_real<Scalar>(alpha);
    for (const Terms<Scalar>& terms : terms_) add_product(out, factor, terms.left, terms.right);
    Summands nested;
    for (const Summand<Scalar>& summand : pending_) {
      if (!summand.is_flat()) {
        nested.push_back(summand);
      } else if (summand.b.exists()) {
        add_product(out, factor * summand.alpha, summand.a.entries(), summand.b.entries());
      } else {
        add_block(out, factor * summand.alpha, summand.a);
      }
    }
    if (nested.empty()) return;
    BlockSum(*row_, *col_, nested).for_each_child([&](const BlockSum& child) {
      child.add_to(cols_of(rows_of(out, child.row(), *row_), child.col(), *col_), alpha);
    });
  }

 private:
  /// Has `formation` multiply out each summand with a low-rank factor, and keeps the others pending.
  void absorb(const Summands& summands, Formation<Scalar>& formation) {
    std::vector<const Summand<Scalar>*> ready;
    ready.reserve(summands.size());
    for (const Summand<Scalar>& summand : summands) {
      if (summand.is_zero()) continue;
      if (summand.rank() == unlimited) {
        pending_.push_back(summand);
      } else {
        ready.push_back(&summand);
      }
    }
    if (!ready.empty()) terms_.push_back(formation.plan(rows(), cols(), ready));
  }

  const Cluster* row_;
  const Cluster* col_;
  std::vector<Terms<Scalar>> terms_;
  Summands pending_;
};

}  // namespace tessera::detail
