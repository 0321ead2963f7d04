// Reads the user's kernel on pairs of elements as a kernel on unknowns.
#pragma once

#include <algorithm>
#include <memory>
#include <type_traits>
#include <utility>

#include "tessera/assembly/local_sheet.hpp"

namespace tessera::detail {

template <class Kernel, class Scalar>
inline constexpr bool is_pair_kernel =
    std::is_invocable_v<const InnerKernel<Kernel>&, Index, Index, Eigen::Ref<Eigen::MatrixX<Scalar>>&>;

template <class Kernel, class Scalar>
constexpr bool is_element_kernel() {
  if constexpr (!is_scalar<Scalar>) {
    return false;
  } else if constexpr (is_pair_kernel<Kernel, Scalar>) {
    return true;
  } else {
    return is_block_kernel<Kernel, Scalar>;
  }
}

/// A kernel of single pairs, read for lists of elements.
template <class Scalar, class Kernel>
class PairByPair final : public KernelReader<Scalar> {
 public:
  PairByPair(const Kernel& kernel, const Cluster& row, const Cluster& col)
      : inner_(kernel_for_block(kernel, row, col)) {}

  void fill(const Indices& test, const Indices& trial, Eigen::Map<Matrix<Scalar>>& out) const override {
    const Index a = out.rows() / test.size();
    const Index b = out.cols() / trial.size();
    Scratch scratch;
    Eigen::Map<Eigen::MatrixX<Scalar>> storage(scratch.array<Scalar>(a * b), a, b);
    Eigen::Ref<Eigen::MatrixX<Scalar>> local(storage);
    const View<Scalar> from = view(storage);
    const View<Scalar> to = view(out);
    std::fill_n(from.data, a * b, Scalar(0));
    for (Index q = 0; q < trial.size(); ++q) {
      for (Index p = 0; p < test.size(); ++p) {
        inner_(Index{test[p]}, Index{trial[q]}, local);
        for (Index l = 0; l < b; ++l) {
          for (Index k = 0; k < a; ++k) to.at(a * p + k, b * q + l) = std::exchange(from.at(k, l), Scalar(0));
        }
      }
    }
  }

 private:
  InnerKernel<Kernel> inner_;
};

/// The entries between unknowns, as sums over the pairs of elements in their supports.
template <class Scalar>
class SummedPairs final : public KernelReader<Scalar> {
 public:
  SummedPairs(Shared<const KernelReader<Scalar>> pairs, const LocalMap& test, const LocalMap& trial)
      : pairs_(std::move(pairs)), test_(test), trial_(trial) {}

  /// It asks for each pair once, in tiles that stay in cache.
  void fill(const Indices& rows, const Indices& cols, Eigen::Map<Matrix<Scalar>>& out) const override {
    const Support test(test_, rows);
    const Support trial(trial_, cols);
    set_zero(view(out));
    const Index height = even_step(test.size(), 512 / test.locals);
    const Index width = even_step(trial.size(), 32768 / (test.locals * height * trial.locals));
    for (Index p = 0; p < test.size(); p += height) {
      const Index end = std::min(p + height, test.size());
      const Index slots = test.locals * (end - p);
      Scratch scratch;
      // The local functions of these test elements, against the unknowns `cols`.
      const auto half =
          View<Scalar>::by_columns(scratch.array<Scalar>(slots * cols.size()), slots, cols.size());
      set_zero(half);
      for (Index q = 0; q < trial.size(); q += width)
        add_tile(half, {&test.elements[to_size(p)], end - p}, trial, q, std::min(q + width, trial.size()));
      const Share* const last = test.shares_from(end);
      for (Index j = 0; j < cols.size(); ++j) {
        const Scalar* from = half.col(j).data;
        Scalar* to = &out(0, j);
        for (const Share* share = test.shares_from(p); share != last; ++share)
          to[share->place] +=
              static_cast<RealOf<Scalar>>(share->weight) * from[share->line - test.locals * p];
      }
    }
  }

  std::unique_ptr<Sheet<Scalar>> sheet(const Cluster& row, const Cluster& col,
                                       const LineFactors* factors) const override {
    return std::make_unique<LocalSheet<Scalar>>(*pairs_, test_, trial_, row, col, factors);
  }

 private:
  /// The step that cuts `count` into the fewest equal runs of at most `most`.
  static Index even_step(Index count, Index most) {
    const Index runs = (count - 1) / std::max<Index>(most, 1) + 1;
    return (count + runs - 1) / runs;
  }

  /// Adds what the trial elements from number `begin` to `end` give.
  void add_tile(View<Scalar> half, const Indices& test, const Support& trial, Index begin, Index end) const {
    Scratch scratch;
    const Index slots = trial.locals * (end - begin);
    const auto tile = View<Scalar>::by_columns(scratch.array<Scalar>(half.rows * slots), half.rows, slots);
    read_pairs(*pairs_, test, {&trial.elements[to_size(begin)], end - begin}, tile);
    using Column = Eigen::Map<Eigen::VectorX<Scalar>>;
    for (const Share* share = trial.shares_from(begin); share != trial.shares_from(end); ++share) {
      Column(half.col(share->place).data, half.rows) +=
          static_cast<RealOf<Scalar>>(share->weight) *
          Column(tile.col(share->line - trial.locals * begin).data, half.rows);
    }
  }

  Shared<const KernelReader<Scalar>> pairs_;
  const LocalMap& test_;
  const LocalMap& trial_;
};

/// The entries of a leaf between two spaces.
template <class Scalar, class Kernel>
Entries<Scalar> element_entries(const Kernel& kernel, const LocalMap& test, const LocalMap& trial,
                                const Cluster& row, const Cluster& col) {
  using Pairs = std::conditional_t<is_pair_kernel<Kernel, Scalar>, PairByPair<Scalar, Kernel>,
                                   BlockByBlock<Scalar, Kernel>>;
  Shared<const KernelReader<Scalar>> reader = share_reader<Scalar, Pairs>(kernel, row, col);
  if (!test.is_identity() || !trial.is_identity())
    reader = share_reader<Scalar, SummedPairs<Scalar>>(std::move(reader), test, trial);
  return Entries<Scalar>(std::move(reader));
}

}  // namespace tessera::detail
