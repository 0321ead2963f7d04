// How products with a low-rank factor are turned into terms.
#pragma once

#include <algorithm>
#include <memory>
#include <tuple>

#include "tessera/product/terms.hpp"

namespace tessera::detail {

/// To form a summand is to multiply it out into a term: (u v) b = u (v b), or a (u v) = (a u) v, whichever
/// has the lower rank. Sibling blocks do that together. Reading b from memory costs more than the arithmetic,
/// so all the v that meet one b pass through it as one wide panel. The new factors are views on its image.
template <class Scalar>
class Formation {
 public:
  /// The terms of summands that each have a low-rank factor. They hold their values once `run` has returned.
  /// Single precision may change their sum by `tolerance`.
  [[gnu::noinline]] std::shared_ptr<const Terms<Scalar>> plan(const Cluster& row, const Cluster& col,
                                                              const List<Summand<Scalar>>& summands,
                                                              double tolerance = 0) {
    const auto terms = std::make_shared<Terms<Scalar>>(Terms<Scalar>{&row, &col});
    terms->list.reserve(summands.size());
    jobs_.reserve(8 * summands.size());
    const SinglePick pick(summands, tolerance);
    for (const Summand<Scalar>& summand : summands) {
      terms->rank += summand.rank();
      terms->size += summand.size();
      const auto& [alpha, a, b] = summand;
      const bool keeps_left = a.is_low_rank() && a.rank() == summand.rank();
      const BlockView<Scalar>& thin = keeps_left ? a : b;
      StoredTerm<Scalar>& term = terms->list.push_back({alpha, thin.left(), thin.right()});
      if (!b.exists()) continue;
      jobs_.push_back({keeps_left ? b.transpose() : a,
                       keeps_left ? &term.right : &term.left,
                       {keeps_left},
                       pick.arithmetic(summand),
                       terms.get()});
    }
    terms->noise = pick.noise();
    if (terms->noise > 0) terms->summands = summands;
    return terms;
  }

  [[gnu::noinline]] void run() const {
    if (jobs_.empty()) return;
    List<const Job*> order;
    order.reserve(jobs_.size());
    for (const Job& job : jobs_) order.push_back(&job);
    std::sort(order.begin(), order.end(), [](const Job* x, const Job* y) { return x->key() < y->key(); });
    List<Group> groups;
    groups.reserve(order.size());
    for (const Job* const& job : order) {
      if (groups.empty() || !job->goes_with(*groups.back().jobs[0])) groups.push_back({&job});
      ++groups.back().count;
      groups.back().width += job->vectors().cols;
    }

    Index total = 0;
    for (Group& group : groups) {
      group.offset = total;
      total += round_up(group.jobs[0]->rows() * padded<Scalar>(group.width), padded<Scalar>(2));
    }
    const auto numbers = std::make_shared<Buffer<Scalar>>(total);
    for (const Job& job : jobs_) {
      if (!job.owner->numbers) job.owner->numbers = numbers;
    }
    for_each_task(groups.size(), jobs_[0].rows() >= 128,
                  [&](std::size_t k) { form(groups[k], numbers->data()); });
  }

 private:
  /// `factor`, turned by `turn`, is to be multiplied by `block`.
  struct Job {
    BlockView<Scalar> block;
    Stored<Scalar>* factor;
    Orientation turn;
    Arithmetic arithmetic;
    Terms<Scalar>* owner;

    Index rows() const { return block.row().size(); }
    Stored<Scalar> vectors() const { return turn.of(*factor); }
    bool goes_with(const Job& other) const { return block == other.block && arithmetic == other.arithmetic; }
    auto key() const {
      return std::make_tuple((arithmetic == Arithmetic::single ? 2 : 0) + (turn.transposed ? 1 : 0),
                             block.col().offset(), block.row().offset(), this);
    }
  };

  /// Jobs on the same block.
  struct Group {
    const Job* const* jobs;
    std::size_t count = 0;
    Index width = 0;
    Index offset = 0;
  };

  static void form(const Group& group, Scalar* numbers) {
    const Job& first = *group.jobs[0];
    const View<Scalar> image{numbers + group.offset, first.rows(), group.width, padded<Scalar>(group.width),
                             1};
    Scratch scratch;
    const View<Scalar> x = scratch.panel<Scalar>(first.block.col().size(), group.width);
    Index column = 0;
    for (std::size_t k = 0; k < group.count; ++k) {
      const Job& job = *group.jobs[k];
      const Stored<Scalar> vectors = job.vectors();
      copy(x.middle_cols(column, vectors.cols), vectors);
      *job.factor = Stored<Scalar>(job.turn.of(image.middle_cols(column, vectors.cols)));
      column += vectors.cols;
    }
    apply_into(image, Write::assign, Scalar(1), first.block, x, first.arithmetic);
  }

  List<Job> jobs_;
};

}  // namespace tessera::detail
