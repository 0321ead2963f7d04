// Turns budgets into tolerances for grading, forming and trimming, before the norm of a block is known.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "tessera/product/trimmed_sum.hpp"

namespace tessera::detail {

/// A guess at the norm of the terms of a sum, from four entries of their leading columns.
template <class Scalar>
double guess_norm(const SumExpression<Scalar>& sum) {
  constexpr std::array<Index, 4> eighths = {3, 7, 1, 5};
  std::array<Scalar, 4> entries{};
  const auto enter = [&](const auto& term, Scalar factor) {
    for (std::size_t p = 0; p < entries.size(); ++p) {
      const Index i = sum.rows() * (2 * to_index(p) + 1) / 8;
      const Index j = sum.cols() * eighths[p] / 8;
      decltype(term.alpha) entry = 0;
      for (Index k = 0; k < term.rank(); ++k) entry += term.left.value(i, k) * term.right.value(k, j);
      entries[p] += factor * static_cast<Scalar>(entry);
    }
  };
  for (const auto& [terms, graded] : sum.groups()) {
    if (graded) {
      const MixedTerm<Scalar> lead = graded->first(std::min<Index>(terms->rank, 24), sum.row(), sum.col());
      enter(lead.full, 1);
      enter(lead.single, from_real<Scalar>(1 / lead.unit));
      continue;
    }
    for (const StoredTerm<Scalar>& term : terms->list) {
      enter(term.on(sum.row(), sum.col(), *terms).columns(0, std::min<Index>(term.rank(), 4)), term.alpha);
    }
  }
  return norm(View<Scalar>::by_rows(entries.data(), 1, 4)) * std::sqrt(area(sum.row(), sum.col()) / 4);
}

/// One or two terms are not worth trimming, so a recompression or a sum of two keeps its whole budget.
inline constexpr std::size_t most_untrimmed = 2;

template <class Scalar>
std::size_t term_count(const SumExpression<Scalar>& sum) {
  std::size_t count = 0;
  for (const TermGroup<Scalar>& group : sum.groups()) count += group.terms->list.size();
  return count;
}

/// Grades the new terms of an inner block, if enough leaves will read them.
template <class Scalar>
void grade_for_leaves(SumExpression<Scalar>& sum, const Budget& budget) {
  if (sum.groups().empty() || part(sum.row(), 0).is_leaf() || part(sum.col(), 0).is_leaf()) return;
  // Leaves differ in norm, so this leaves them some room.
  sum.grade(single_share / 2 * budget.tolerance(budget.needs_norm() ? guess_norm(sum) : 0));
}

/// What single precision may change as `summands` are formed on a leaf. Its norm is guessed from how far the
/// terms that it has `inherited` cancel. If that is far too high, the leaf forms them again.
template <class Scalar>
[[gnu::noinline]] double forming_tolerance(const SumExpression<Scalar>& inherited,
                                           const List<Summand<Scalar>>& summands, const Budget& budget) {
  double size = 0;
  bool is_costly = false;
  std::size_t count = term_count(inherited);
  for (const Summand<Scalar>& summand : summands) {
    if (summand.is_zero() || summand.rank() == unlimited) continue;
    size += summand.size();
    is_costly = is_costly || summand.suits_single();
    ++count;
  }
  if (!is_costly || count <= most_untrimmed || budget.is_fixed_rank()) return 0;
  const double known = budget.needs_norm() ? guess_norm(inherited) : 0;
  const double ratio = known < 0.7 * inherited.size() ? known / inherited.size() : 0.7;
  return 0.8 * forming_share * budget.tolerance(known + ratio * size);
}

/// `make(trimmed sum, what is left of the budget)`. A relative tolerance needs the norm of the block, so that
/// is guessed, and the block is made again if the guess was too high.
template <class Scalar>
[[gnu::noinline]] Compressed<Scalar> from_trimmed(
    const SumExpression<Scalar>& sum, const Budget& budget,
    Given<FunctionRef<Compressed<Scalar>(const Source<Scalar>&, const Budget&)>> make) {
  if (term_count(sum) <= most_untrimmed) return make(TrimmedSum<Scalar>(sum), budget);
  double size = budget.needs_norm() ? guess_norm(sum) : 0;
  for (int attempt = 0;; ++attempt) {
    const TrimmedSum<Scalar> trimmed(sum, budget.tolerance(size));
    Budget rest = budget;
    rest.spent = trimmed.error_bound();
    rest.noise = trimmed.noise();
    rest.blur = trimmed.blur();
    Compressed<Scalar> block = make(trimmed, rest);
    block.factors.error = std::hypot(block.factors.error, trimmed.error());
    const double found = block.norm() - rest.spent;
    if (size == 0 || rest.can_bear(budget.tolerance(found))) return block;
    size = attempt == 0 ? std::max(found, 0.0) : 0;
  }
}

}  // namespace tessera::detail
