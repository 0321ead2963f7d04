// The low-rank terms of a sum-expression, and how products with a low-rank factor are turned into them.
#pragma once

#include <algorithm>
#include <memory>
#include <tuple>
#include <utility>

#include "tessera/core/list.hpp"
#include "tessera/product/summand.hpp"

namespace tessera::detail {

/// alpha left right, the paper's A_j B_j^T, so `right` is rank x columns. The weight of column j is |alpha|
/// |left(:, j)| |right(j, :)|. It tends to fall with j.
template <class Scalar>
struct Term {
  Scalar alpha;
  View<const Scalar> left;
  View<const Scalar> right;

  Index rank() const { return left.cols; }
  Term columns(Index first, Index count) const {
    return {alpha, left.middle_cols(first, count), right.middle_rows(first, count)};
  }

  /// The view on `row` x `col` of a term that lies on the block of `whole`.
  template <class Whole>
  Term on(const Cluster& row, const Cluster& col, const Whole& whole) const {
    return {alpha, rows_of(left, row, *whole.row), cols_of(right, col, *whole.col)};
  }

  /// y += factor * this * x, or the same with the adjoint.
  [[gnu::noinline]] void add_applied_to(View<Scalar> y, Scalar factor, Input<Scalar> x, bool adjoint,
                                        Write write = Write::add) const {
    Scratch scratch;
    const View<Scalar> inner = scratch.panel<Scalar>(rank(), x.cols);
    assign_product(inner, adjoint ? left.adjoint() : right, x);
    multiply_into(y, write, factor * conj_if(adjoint, alpha), adjoint ? right.adjoint() : left, inner);
  }
};

/// The terms that were formed on one block. A factor lies in an operand or in `numbers`, and its rank index
/// runs fastest.
template <class Scalar>
struct Terms {
  const Cluster* row;
  const Cluster* col;
  List<Term<Scalar>> list = {};
  Index rank = 0;   ///< Their ranks, added up.
  double size = 0;  ///< The sizes of their summands, added up.
  std::shared_ptr<const void> numbers = {};
};

/// To form a summand is to multiply it out into a term: (u v) b = u (v b), or a (u v) = (a u) v, whichever
/// has the lower rank. Sibling blocks do that together. Reading b from memory costs more than the arithmetic,
/// so all the v that meet one b pass through it as one wide panel. The new factors are views on its image.
template <class Scalar>
class Formation {
 public:
  /// The terms of summands that each have a low-rank factor. They hold their values once `run` has returned.
  std::shared_ptr<const Terms<Scalar>> plan(const Cluster& row, const Cluster& col,
                                            const List<const Summand<Scalar>*>& summands) {
    const auto terms = std::make_shared<Terms<Scalar>>(Terms<Scalar>{&row, &col});
    terms->list.reserve(summands.size());
    jobs_.reserve(4 * summands.size());
    for (const Summand<Scalar>* summand : summands) {
      terms->rank += summand->rank();
      terms->size += summand->size();
      const auto& [alpha, a, b] = *summand;
      if (!b.exists()) {
        terms->list.push_back({alpha, a.left(), a.right()});
      } else if (a.is_low_rank() && a.rank() == summand->rank()) {
        Term<Scalar>& term = terms->list.push_back({alpha, a.left(), {}});
        jobs_.push_back({b.transpose(), a.right().transpose(), &term.right, true, terms.get()});
      } else {
        Term<Scalar>& term = terms->list.push_back({alpha, {}, b.right()});
        jobs_.push_back({a, b.left(), &term.left, false, terms.get()});
      }
    }
    return terms;
  }

  void run() const {
    if (jobs_.empty()) return;
    List<const Job*> order;
    order.reserve(jobs_.size());
    for (const Job& job : jobs_) order.push_back(&job);
    std::sort(order.begin(), order.end(), [](const Job* x, const Job* y) { return x->key() < y->key(); });
    List<Group> groups;
    groups.reserve(order.size());
    for (const Job* const& job : order) {
      if (groups.empty() || !(job->block == groups.back().jobs[0]->block)) groups.push_back({&job});
      ++groups.back().count;
      groups.back().width += job->vectors.cols;
    }

    Index total = 0;
    for (Group& group : groups) {
      group.offset = total;
      total += round_up(group.jobs[0]->block.row().size() * padded<Scalar>(group.width), padded<Scalar>(2));
    }
    const auto numbers = std::make_shared<Buffer<Scalar>>(total);
    for (const Job& job : jobs_) {
      if (!job.owner->numbers) job.owner->numbers = numbers;
    }
    for_each_task(groups.size(), jobs_[0].block.row().size() >= 128,
                  [&](std::size_t k) { form(groups[k], numbers->data()); });
  }

 private:
  /// `factor` is to be block * vectors, or its transpose.
  struct Job {
    BlockView<Scalar> block;
    View<const Scalar> vectors;
    View<const Scalar>* factor;
    bool transposed;
    Terms<Scalar>* owner;

    auto key() const { return std::make_tuple(transposed, block.col().offset(), block.row().offset(), this); }
  };

  /// Jobs on the same block.
  struct Group {
    const Job* const* jobs;
    std::size_t count = 0;
    Index width = 0;
    Index offset = 0;
  };

  static void form(const Group& group, Scalar* numbers) {
    const BlockView<Scalar>& block = group.jobs[0]->block;
    Scratch scratch;
    const View<Scalar> x = scratch.panel<Scalar>(block.col().size(), group.width);
    const View<Scalar> image{numbers + group.offset, block.row().size(), group.width, x.row_step, 1};
    Index column = 0;
    for (std::size_t k = 0; k < group.count; column += group.jobs[k++]->vectors.cols) {
      const Job& job = *group.jobs[k];
      copy(x.middle_cols(column, job.vectors.cols), job.vectors);
      *job.factor = Orientation{job.transposed}.of(image.middle_cols(column, job.vectors.cols));
    }
    assign_applied(image, Scalar(1), block, x);
  }

  List<Job> jobs_;
};

}  // namespace tessera::detail
