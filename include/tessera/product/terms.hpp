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

/// The terms that were formed on one block. A factor lies in a plain operand or in `numbers`, and its rank
/// index runs fastest.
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
    jobs_.reserve(8 * summands.size());
    for (const Summand<Scalar>* summand : summands) {
      terms->rank += summand->rank();
      terms->size += summand->size();
      const auto& [alpha, a, b] = *summand;
      Term<Scalar>& term = terms->list.push_back({alpha, {}, {}});
      if (!b.exists()) {
        keep(a, term.left, false, *terms);
        keep(a.transpose(), term.right, true, *terms);
      } else if (a.is_low_rank() && a.rank() == summand->rank()) {
        keep(a, term.left, false, *terms);
        jobs_.push_back({b.transpose(), a.transpose(), &term.right, true, terms.get()});
      } else {
        keep(b.transpose(), term.right, true, *terms);
        jobs_.push_back({a, b, &term.left, false, terms.get()});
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
      if (groups.empty() || !job->goes_with(*groups.back().jobs[0])) groups.push_back({&job});
      Group& group = groups.back();
      if (group.count++ == 0 || job->block.exists()) group.width += job->vectors.rank();
    }

    Index total = 0;
    for (Group& group : groups) {
      group.offset = total;
      total += round_up(group.jobs[0]->rows() * group.step(), padded<Scalar>(2));
    }
    const auto numbers = std::make_shared<Buffer<Scalar>>(total);
    for (const Job& job : jobs_) {
      if (!job.owner->numbers) job.owner->numbers = numbers;
    }
    for_each_task(groups.size(), jobs_[0].rows() >= 128,
                  [&](std::size_t k) { form(groups[k], numbers->data()); });
  }

 private:
  /// `factor` is to be `block` times the left factor of `vectors`, or the transpose of that. Without a block,
  /// it is that factor itself, widened.
  struct Job {
    BlockView<Scalar> block;
    BlockView<Scalar> vectors;
    View<const Scalar>* factor;
    bool transposed;
    Terms<Scalar>* owner;

    const BlockView<Scalar>& source() const { return block.exists() ? block : vectors; }
    Index rows() const { return source().row().size(); }
    bool goes_with(const Job& other) const {
      return block.exists() == other.block.exists() && source() == other.source();
    }
    auto key() const {
      return std::make_tuple((block.exists() ? 0 : 2) + (transposed ? 1 : 0), source().col().offset(),
                             source().row().offset(), this);
    }
  };

  /// Jobs on the same block, or that widen the same factor.
  struct Group {
    const Job* const* jobs;
    std::size_t count = 0;
    Index width = 0;
    Index offset = 0;

    Index step() const { return jobs[0]->block.exists() ? padded<Scalar>(width) : width; }
  };

  /// Makes the left factor of `a`, or its transpose, the `factor` of a term.
  void keep(const BlockView<Scalar>& a, View<const Scalar>& factor, bool transposed, Terms<Scalar>& owner) {
    if (a.stored().is_packed()) {
      jobs_.push_back({{}, a, &factor, transposed, &owner});
    } else {
      factor = Orientation{transposed}.of(a.left().plain());
    }
  }

  static void form(const Group& group, Scalar* numbers) {
    const Job& first = *group.jobs[0];
    const View<Scalar> image{numbers + group.offset, first.rows(), group.width, group.step(), 1};
    if (!first.block.exists()) {
      copy(image, first.vectors.left());
      for (std::size_t k = 0; k < group.count; ++k)
        *group.jobs[k]->factor = Orientation{group.jobs[k]->transposed}.of(image);
      return;
    }
    Scratch scratch;
    const View<Scalar> x = scratch.panel<Scalar>(first.block.col().size(), group.width);
    Index column = 0;
    for (std::size_t k = 0; k < group.count; column += group.jobs[k++]->vectors.rank()) {
      const Job& job = *group.jobs[k];
      copy(x.middle_cols(column, job.vectors.rank()), job.vectors.left());
      *job.factor = Orientation{job.transposed}.of(image.middle_cols(column, job.vectors.rank()));
    }
    assign_applied(image, Scalar(1), first.block, x);
  }

  List<Job> jobs_;
};

}  // namespace tessera::detail
